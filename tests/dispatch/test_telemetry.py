import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.control import controller
from app.core.rollup import Channel, Rollup
from app.core.series import Series
from app.core.timegrid import HOUR_S, MINUTE_S, SLOT_S
from tests.control.cases import RATED_KW, at_s, make_pool, make_readings

START_S = at_s("2024-01-15T00:00Z")
HOURS = 4
MINUTE_KW = np.random.default_rng(1).uniform(0, RATED_KW, (HOURS + 1) * 60)


def metered(period_min, offset_min=0):
    """Return one device's readings of `MINUTE_KW`, and the energy that they give each quarter-hour."""
    minutes = slice(offset_min, offset_min + HOURS * 60)
    power_kw = MINUTE_KW[minutes].reshape(-1, period_min).mean(axis=1)
    ends_s = START_S + (offset_min + period_min * np.arange(1, len(power_kw) + 1)) * MINUTE_S
    held_kw = np.zeros(len(MINUTE_KW))
    held_kw[minutes] = np.repeat(power_kw, period_min)
    return make_readings(0, ends_s, power_kw), held_kw.reshape(-1, 15).sum(axis=1) / 60


def rolled_up(*batches, count=1):
    pool, total = make_pool(count), Rollup()
    memory = controller.new_memory(pool)
    for batch in batches:
        total = total.plus(controller.observe(pool, memory, batch))
    return total


def one_by_one(readings, order):
    return rolled_up(*(readings.take(np.array([row])) for row in order))


def energy_kwh(rollup):
    return rollup.window(START_S, START_S + (HOURS + 1) * HOUR_S)[:, Channel.ENERGY_KWH]


@pytest.mark.parametrize("offset_min", [0, 7])
@pytest.mark.parametrize("period_min", [1, 5, 15, 60])
def test_energy_is_exact_at_any_period_on_or_off_the_grid(period_min, offset_min):
    readings, true_kwh = metered(period_min, offset_min)
    # A first reading does not say how long it covers, and is taken as five minutes at least.
    known = slice(1 if period_min < 5 else 0, None)
    for rollup in (rolled_up(readings), one_by_one(readings, range(len(readings)))):
        assert_allclose(energy_kwh(rollup)[known], true_kwh[known], atol=1e-12)


def test_the_order_within_a_report_does_not_matter():
    readings, _ = metered(5)
    shuffled = readings.take(np.random.default_rng(2).permutation(len(readings)))
    assert_array_equal(rolled_up(shuffled).sums, rolled_up(readings).sums)


def test_a_backlog_sent_after_an_outage_fills_its_hole():
    readings, true_kwh = metered(5)
    rows = np.arange(len(readings))
    backlog = (rows >= 10) & (rows < 30)
    assert_allclose(energy_kwh(rolled_up(readings.take(~backlog), readings.take(backlog))), true_kwh)


@pytest.mark.parametrize("period_min", [5, 15])
def test_a_reading_that_is_overtaken_by_the_next_counts_once(period_min):
    readings, true_kwh = metered(period_min)
    order = [*range(7), 8, 7, *range(9, len(readings))]
    assert_allclose(energy_kwh(one_by_one(readings, order)), true_kwh, atol=1e-12)


def test_a_backlog_sent_after_the_newest_reading_counts_once():
    readings, true_kwh = metered(5)
    batches = (np.arange(10), np.array([19]), np.arange(10, 19), np.arange(20, len(readings)))
    assert_allclose(energy_kwh(rolled_up(*map(readings.take, batches))), true_kwh)


def test_a_lost_reading_leaves_a_hole_rather_than_stretching_the_next():
    readings, true_kwh = metered(5)
    rollup = rolled_up(readings.take(np.arange(len(readings)) != 7))
    true_kwh[2] -= readings.power_kw[7] / 12
    assert_allclose(energy_kwh(rollup), true_kwh)
    assert_allclose(rollup.sums[1:4, Channel.REPORTED_KWH], [1, 2 / 3, 1])


def test_the_measured_power_allows_for_lost_readings():
    pool, total = make_pool(4), Rollup()
    memory = controller.new_memory(pool)
    for period in range(7):
        now_s, heard = START_S + period * SLOT_S, np.arange(2 if period in (4, 5) else 4)
        total = total.plus(controller.observe(pool, memory, make_readings(heard, now_s, 1.5)))
        total = total.plus(controller.dispatch(pool, memory, Series(), now_s).history)
    assert_allclose(total.measured_kw(START_S, START_S + 1800), [6, 6])


def test_temperatures_are_averaged_over_the_devices_that_sent_one():
    readings = make_readings([0, 1, 2], START_S + SLOT_S, 1.0, [22.5, 23.5, np.nan], [np.nan, np.nan, 50.0])
    (sums,) = rolled_up(readings, count=3).sums
    assert sums[Channel.INDOOR_KH] / sums[Channel.INDOOR_H] == pytest.approx(1.5)


def test_power_counts_as_hot_water_while_the_tank_rises():
    readings = make_readings(0, START_S + SLOT_S * np.arange(1, 4), [1.2, 2.4, 3.6], 21.5, [45.0, 48.0, 47.9])
    assert rolled_up(readings).sums[0, Channel.TANK_KWH] == pytest.approx(2.4 / 12)
