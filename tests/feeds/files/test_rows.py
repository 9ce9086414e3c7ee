import numpy as np
import pytest

from app.feeds.files.rows import infer_durations_s

CASES = {
    "one row": ([0], [60]),
    "hourly with holes": ([0, 60, 300, 600], [60, 60, 60, 60]),
    "hours, then quarters": ([0, 60, 120, 135], [60, 60, 15, 15]),
    "one hour, then quarters": ([0, 60, 75], [60, 15, 15]),
    "quarters, then hours": ([30, 45, 60, 120], [15, 15, 60, 60]),
    "a lone row among quarters": ([30, 45, 60, 120, 135], [15] * 5),
    "quarters that end on the hour": ([30, 45, 60], [15] * 3),
    "half-hours": ([0, 30, 60, 90], [30] * 4),
}


@pytest.mark.parametrize(("starts_min", "durations_min"), CASES.values(), ids=CASES)
def test_each_row_holds_for_the_step_of_its_stretch(starts_min, durations_min):
    assert (infer_durations_s(np.array(starts_min) * 60) // 60).tolist() == durations_min
