from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from app.core.errors import InvalidInputError
from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_S, ceil_s, floor_s, format_time, to_epoch_s

NAN = np.nan
SERIES = Series(HOUR_S, np.array([1.0, NAN, 3.0]))


def test_rows_hold_for_their_duration_and_the_later_one_wins():
    starts_s, durations_s = np.array([5400, 0, 900]), np.array([QUARTER_S, HOUR_S, QUARTER_S])
    series = Series.from_rows(starts_s, np.array([9.0, 1.0, 2.0]), durations_s)
    assert series.start_s == 0
    assert_array_equal(series.values, [1, 2, 1, 1, NAN, NAN, 9])


@pytest.mark.parametrize(
    ("time_s", "value"), [(3599, NAN), (3600, 1), (4499, 1), (4500, NAN), (6299, 3), (6300, NAN)]
)
def test_a_value_holds_for_its_quarter_hour_only(time_s, value):
    assert_array_equal(SERIES.at(time_s), value)


@pytest.mark.parametrize(
    ("start_s", "end_s", "values"),
    [
        (2700, 7200, [NAN, 1, NAN, 3, NAN]),
        (5400, 6300, [3]),
        (0, 900, [NAN]),
        (9000, 9900, [NAN]),
        (900, 0, []),
    ],
)
def test_a_window_is_unknown_outside_the_series(start_s, end_s, values):
    assert_array_equal(SERIES.window(start_s, end_s), values)


def test_changing_a_window_leaves_the_series_alone():
    series = Series(0, np.ones(2))
    series.window(0, 1800)[:] = 7
    assert_array_equal(series.values, [1, 1])


def test_a_merge_takes_the_newer_value_only_where_it_is_known():
    merged = SERIES.merged(Series(2700, np.array([0.0, NAN, 2.0, 0.0])))
    assert merged.start_s == 2700
    assert_array_equal(merged.values, [0, 1, 2, 0])
    assert SERIES.merged(Series()).start_s == Series().merged(SERIES).start_s == HOUR_S


def test_gaps_include_both_ends():
    assert SERIES.gaps_s(1800, 7200) == [(1800, 3600), (4500, 5400), (6300, 7200)]
    assert SERIES.gaps_s(3600, 4500) == []


def test_times_round_to_the_grid():
    assert [floor_s(time_s, QUARTER_S) for time_s in (899, 900, 901)] == [0, 900, 900]
    assert [ceil_s(time_s, QUARTER_S) for time_s in (899, 900, 901)] == [900, 900, 1800]


def test_a_time_needs_an_offset_and_is_shown_in_utc():
    assert format_time(to_epoch_s(datetime.fromisoformat("2024-02-01T00:00+01:00"))) == "2024-01-31T23:00:00Z"
    with pytest.raises(InvalidInputError, match="2024-02-01T00:00:00 has no offset"):
        to_epoch_s(datetime.fromisoformat("2024-02-01T00:00"))
