from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.control import controller
from app.core.devices import Readings
from app.core.rollup import Channel, Rollup
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.dispatch import counters, telemetry
from tests.control.cases import RATED_KW, at_s, make_pool

START_S, PERIODS = at_s("2024-01-15T00:00Z"), 96
TIME_S = START_S + SLOT_S * np.arange(PERIODS + 1)
POWER_KW = np.random.default_rng(3).uniform(0.3, RATED_KW, PERIODS)
USED_KWH = np.append(0.0, np.cumsum(POWER_KW) / 12)
QUARTER_KWH = np.diff(USED_KWH[::3])
ROWS = np.arange(PERIODS + 1)


def readings(time_s, total_kwh=np.nan, power_kw=np.nan, indoor_c=np.nan, tank_c=np.nan):
    time_s, *values = np.broadcast_arrays(
        np.atleast_1d(time_s), power_kw, indoor_c, tank_c, np.nan, total_kwh
    )
    return Readings(np.zeros(len(time_s), np.int64), time_s.copy(), *np.array(values, float))


def joined(*parts):
    return Readings(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def sums_of(*batches, kind="relay"):
    pool, total = replace(make_pool(1), kind=kind), Rollup()
    memory = controller.new_memory(pool)
    for batch in batches:
        total = total.plus(controller.observe(pool, memory, batch))
    return total.window(START_S, int(TIME_S[-1]))


def singly(sent, order=None):
    order = np.argsort(sent.time_s, kind="stable") if order is None else order
    return [sent.take(np.array([row])) for row in order]


def totals(change):
    total_kwh = 4321.0 + USED_KWH
    change(total_kwh)
    return total_kwh


def put(rows, value):
    return lambda total_kwh: total_kwh.__setitem__(rows, value(total_kwh) if callable(value) else value)


HABITS = {
    "clean": lambda _: None,
    "reset to zero": put(slice(41, None), lambda kwh: kwh[41:] - kwh[40]),
    "rollover": put(slice(None), (99_993 + USED_KWH) % 100_000),
    "rollover of 16 bits": put(slice(None), (6545 + USED_KWH) % 6553.6),
    "one zero": put(40, 0.0),
    "three zeros": put(slice(40, 43), 0.0),
    "one wild value": put(40, 65_535.0),
    "a small spike": put(40, lambda kwh: kwh[40] + 1.2),
    "a small dip": put(40, lambda kwh: kwh[40] - 1.2),
    "a zero and a wild value": put([40, 41], [0.0, 9e6]),
    "stands and jumps": put(slice(20, 70), lambda kwh: kwh[20]),
    "jumps at the end": put(slice(50, -1), lambda kwh: kwh[50]),
    "skips hours": put(slice(20, 80), np.nan),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_counter_s_energy_is_counted_once(habit):
    sent = readings(TIME_S, totals(HABITS[habit]))
    for sums in (sums_of(sent), sums_of(*singly(sent))):
        assert sums[:, Channel.ENERGY_KWH].sum() == pytest.approx(USED_KWH[-1])
        assert_allclose(sums[:, Channel.REPORTED_KWH], RATED_KW / 4)
        assert_allclose(sums[:6, Channel.ENERGY_KWH], QUARTER_KWH[:6])
        assert -1e-9 < sums[:, Channel.ENERGY_KWH].min() < sums[:, Channel.ENERGY_KWH].max() < RATED_KW / 3


@pytest.mark.parametrize("habit", HABITS)
def test_the_power_that_is_read_back_adds_up_to_the_energy(habit):
    total_kwh = totals(HABITS[habit])
    time_s, total_kwh = TIME_S[~np.isnan(total_kwh)], total_kwh[~np.isnan(total_kwh)]
    power_kw = counters.power_kw(np.full(len(time_s), RATED_KW), 0 * time_s, time_s, total_kwh)
    assert np.isnan(power_kw[0])
    assert_allclose(power_kw[1:16], POWER_KW[:15], atol=1e-5)
    assert power_kw[1:] @ np.diff(time_s) / HOUR_S == pytest.approx(USED_KWH[-1], abs=1e-4)


@pytest.mark.parametrize("shift_kwh", [-2000.0, 70_000.0])
def test_a_new_meter_leaves_one_period_unreported(shift_kwh):
    sums = sums_of(*singly(readings(TIME_S, 4321 + USED_KWH + shift_kwh * (ROWS > 40))))
    assert sums[:, Channel.ENERGY_KWH].sum() == pytest.approx(USED_KWH[-1] - POWER_KW[40] / 12)
    assert sums[:, Channel.REPORTED_KWH].sum() == pytest.approx(RATED_KW * (PERIODS - 1) / 12)


@pytest.mark.parametrize("habit", ["clean", "reset to zero", "rollover"])
@pytest.mark.parametrize("backlog", [slice(10, 70), slice(0, 70)])
def test_a_backlog_after_newer_totals_puts_the_energy_where_it_was_used(habit, backlog):
    sent, is_late = readings(TIME_S, totals(HABITS[habit])), np.isin(ROWS, ROWS[backlog])
    for late in ([sent.take(is_late)], singly(sent, ROWS[backlog][::-1])):
        sums = sums_of(*singly(sent.take(~is_late)), *late)
        assert_allclose(sums[:, Channel.ENERGY_KWH], QUARTER_KWH)
        assert_allclose(sums[:, Channel.REPORTED_KWH], RATED_KW / 4)


@pytest.mark.parametrize("seed", range(5))
def test_totals_in_any_order_give_the_same_energy(seed):
    sums = sums_of(*singly(readings(TIME_S, 77 + USED_KWH), np.random.default_rng(seed).permutation(ROWS)))
    assert sums[:, Channel.ENERGY_KWH].sum() == pytest.approx(USED_KWH[-1])
    assert_allclose(sums[:, Channel.REPORTED_KWH], RATED_KW / 4)


@pytest.mark.parametrize("kind", ["relay", "sg-ready", "water-heater"])
@pytest.mark.parametrize(("every", "step_kwh"), [(1, 1e-9), (1, 1.0), (12, 0.1)])
def test_power_beside_a_counter_is_not_counted_twice(kind, every, step_kwh):
    powers = readings(TIME_S[1:], power_kw=POWER_KW)
    counted = readings(TIME_S[::every], (500.03 + USED_KWH[::every]) // step_kwh * step_kwh)
    for sent in (joined(powers, counted), joined(counted, powers)):
        assert_allclose(sums_of(sent, kind=kind)[:, Channel.ENERGY_KWH], QUARTER_KWH, atol=1e-6)
        sums = sums_of(*singly(sent), kind=kind)
        assert sums[:, Channel.ENERGY_KWH].sum() == pytest.approx(USED_KWH[-1], abs=step_kwh + 1e-6)
        assert_allclose(sums[:, Channel.REPORTED_KWH], RATED_KW / 4)


@pytest.mark.parametrize("apart_s", [0, 7])
def test_a_counter_mends_the_power_beside_it(apart_s):
    """The power reads a fifth low, and both are out for five hours."""
    kept = (ROWS < 20) | (ROWS > 80)
    powers = readings(TIME_S[1:] - apart_s, power_kw=0.8 * POWER_KW).take(kept[1:])
    sums = sums_of(*singly(joined(powers, readings(TIME_S, 90 + USED_KWH).take(kept))))
    assert sums[:, Channel.ENERGY_KWH].sum() == pytest.approx(USED_KWH[-1], abs=0.05)
    assert_allclose(sums[:, Channel.REPORTED_KWH], RATED_KW / 4)


@pytest.mark.parametrize("step_kwh", [0.1, 1.0])
@pytest.mark.parametrize("rated_kw", [1.5, 4.0])
def test_coarse_steps_raise_no_flag_and_leave_the_running_power(step_kwh, rated_kw):
    pool = make_pool(1)
    pool = replace(pool, devices=replace(pool.devices, rated_kw=np.array([rated_kw])))
    slots, memory = np.arange(5 * DAY_S // SLOT_S), controller.new_memory(pool)
    total_kwh = np.cumsum(np.where(slots % 53 < 36, rated_kw, 0.012)) / 12 // step_kwh * step_kwh
    controller.observe(pool, memory, readings(START_S + slots * SLOT_S, total_kwh))
    assert not any(controller.flags(pool, memory).values())
    assert memory.devices["running_kw"][0] == pytest.approx(rated_kw, rel=0.1)


@pytest.mark.parametrize("period", [3, 12])
def test_slow_power_beside_quick_temperatures_keeps_its_own_periods(period):
    means_kw = POWER_KW.reshape(-1, period).mean(axis=1)
    sent = joined(readings(TIME_S[period::period], power_kw=means_kw), readings(TIME_S + 20, indoor_c=22.5))
    sums = sums_of(*singly(sent))
    assert_allclose(sums[:, Channel.ENERGY_KWH], np.repeat(means_kw, period // 3) / 4)
    assert_allclose(sums[period // 3 :, Channel.INDOOR_H], 0.25)  # the first period's length is not yet known


def test_a_power_comes_with_the_temperatures_that_were_sent_apart():
    pool = make_pool(1)
    memory = controller.new_memory(pool)
    tank = readings(TIME_S[:4] - 5, tank_c=[44.0, 44.0, 47.0, 47.0])
    sent = telemetry.in_time_order(joined(tank, readings(TIME_S[:4], power_kw=[0, -0.002, 2.4, 1.2])))
    rollup, metered = telemetry.take_in(memory, pool.devices, sent)
    assert (metered.power_kw.tolist(), metered.tank_c.tolist()) == ([0, 0, 2.4, 1.2], [44, 44, 47, 47])
    assert rollup.sums[:, Channel.TANK_KWH].sum() == pytest.approx(0.2)
    controller.observe(pool, memory, readings(TIME_S[4], indoor_c=20.0))
    assert [memory.devices[name][0] for name in ("power_kw", "tank_c", "indoor_c")] == [1.2, 47, 20]
