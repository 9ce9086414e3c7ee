import numpy as np
from numpy.testing import assert_array_equal

from app.core.rollup import Channel, Rollup


def rollup(start_s, *rows_kwh):
    sums = np.zeros((len(rows_kwh), len(Channel)))
    sums[:, [Channel.ENERGY_KWH, Channel.REPORTED_KWH, Channel.EXPECTED_KWH]] = rows_kwh
    return Rollup(start_s, sums)


def test_late_sums_are_added_in_their_place():
    total = rollup(1800, (1, 2, 2), (3, 2, 2)).plus(rollup(0, (5, 1, 0), (0, 0, 0), (0.5, 1, 0)))
    assert total.start_s == 0
    assert_array_equal(total.sums, rollup(0, (5, 1, 0), (0, 0, 0), (1.5, 3, 2), (3, 2, 2)).sums)


def test_an_empty_rollup_adds_no_time():
    some = rollup(1800, (1, 2, 2))
    for total in (some.plus(Rollup()), Rollup().plus(some)):
        assert (total.start_s, total.end_s) == (1800, 2700)


def test_missing_readings_draw_the_same_share_as_those_that_came():
    whole, half, unexpected, idle, silent = (1, 4, 4), (1, 2, 4), (1, 4, 0), (0, 4, 4), (0, 0, 4)
    measured_kw = rollup(0, whole, half, unexpected, idle, silent).measured_kw(0, 5400)
    assert_array_equal(measured_kw, [4, 8, 4, 0, np.nan, np.nan])
