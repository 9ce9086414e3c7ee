import numpy as np
import pytest

from app.dispatch import history
from app.dispatch.history import periods_s


@pytest.mark.parametrize(
    ("minutes", "periods"),
    [
        ([[0]], [5]),
        ([[0, 60], [0], [0, 1, 2]], [60, 60, 5, 1, 1, 1]),
        ([[0, 15, 30, 90, 105, 120]], [15] * 6),
        ([[0, 60, 120, 180, 185, 190, 195]], [60] * 4 + [5] * 3),
        ([[0, 9000]], [5, 5]),
    ],
)
def test_a_period_is_the_gap_unless_readings_were_lost(minutes, periods):
    device = np.repeat(np.arange(len(minutes)), [len(each) for each in minutes])
    assert (periods_s(device, np.concatenate(minutes) * 60) // 60).tolist() == periods


def test_blocks_change_no_period(monkeypatch):
    chance = np.random.default_rng(0)
    device = np.sort(chance.integers(0, 40, 200))
    time_s = np.cumsum(chance.choice([60, 300, 900, 30_000], 200))
    whole = history.periods_s(device, time_s).tolist()
    for size in (1, 7, 64):
        monkeypatch.setattr(history, "_BLOCK_READINGS", size)
        assert history.periods_s(device, time_s).tolist() == whole
