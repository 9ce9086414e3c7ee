"""The least hold and the limits on blocks, in the commands that gateways carry out."""

from dataclasses import replace

import numpy as np
import pytest

from app.control import controller
from app.core.devices import Command, Schedules
from app.core.timegrid import HOUR_S, MINUTE_S, SLOT_S
from app.core.trades import Activation, Direction
from tests.kinds.sg_ready.test_dispatcher import (
    DISPATCHERS,
    START_S,
    Rig,
    blocks_min,
    fleet_rig,
    tank_pool,
)

COUNT = 15


def stretches(commands):
    """Return the command and the length of each stretch in one device's commands."""
    edges = np.flatnonzero(np.diff(commands, prepend=-9, append=-9))
    return commands[edges[:-1]], np.diff(edges)


def carried_out(rig, seed, hours, count=COUNT):
    """Return each gateway's command by the minute. It polls at its own minute of each period.

    Targets jump, activations come at any minute, devices fall silent, and the service restarts and stalls.
    """
    rng, rows = np.random.default_rng(seed), []
    power_kw, target_kw, down_until_s, activations, heard = np.full(count, 2.0), 0.0, 0, [], np.arange(count)
    polled = [rig.dispatch(np.nan)] * 5
    while rig.now_s < START_S + hours * HOUR_S:
        power_kw = np.where(rng.random(count) < 0.2, 2.0 - power_kw, power_kw)
        target_kw = rng.choice([0.0, 0.0, 15.0, 25.0, 90.0, np.nan]) if rng.random() < 0.4 else target_kw
        heard = np.flatnonzero(rng.random(count) < 0.9) if rng.random() < 0.1 else heard
        if rng.random() < 0.04:
            down_until_s = rig.now_s + rng.integers(HOUR_S)
        rig.report(power_kw[heard], heard)
        for minute in range(5):
            now_s = rig.now_s + minute * MINUTE_S
            if now_s > down_until_s and minute == 0:
                rig.dispatch(target_kw, 0, activations)
            while now_s > down_until_s and rng.random() < 0.1:
                start_s, direction = now_s + 150 * int(rng.integers(2)), list(Direction)[rng.integers(2)]
                activations = [Activation(direction, 20.0, start_s, start_s + int(rng.integers(60, 1200)))]
                if rng.random() < 0.2:
                    rig.restart()
                rig.dispatch(target_kw, minute * MINUTE_S, activations)
            polled[minute] = rig.sent
            rows.append(np.choose(np.arange(count) % 5, [in_force(each, now_s) for each in polled]))
        rig.now_s += SLOT_S
    return np.array(rows)


def in_force(schedules: Schedules, time_s):
    commands = schedules.in_force(time_s)
    return np.where(commands == Command.NONE, Command.NORMAL, commands)


def assert_held(commands, hold_min):
    lengths_min = []
    for device in commands.T:
        command, minutes = stretches(device)
        assert ((command[1:] == Command.NORMAL) | (command[:-1] == Command.NORMAL)).all()
        lengths_min.extend(minutes[1:-1])
    assert len(lengths_min) > 30
    assert min(lengths_min) == hold_min


@pytest.mark.parametrize(("seed", "hold_min"), [(1, 10), (3, 5), (4, 30)])
@pytest.mark.parametrize("dispatcher", DISPATCHERS)
def test_every_signal_and_every_pause_lasts_the_hold(dispatcher, seed, hold_min):
    settings = {"blocks_per_day": 12, "schedule_valid_minutes": 15, "stale_minutes": 10}
    rig = Rig(tank_pool(COUNT, dispatcher=dispatcher, signal_hold_minutes=hold_min, **settings))
    commands = carried_out(rig, seed, hours=12)
    assert {Command.OFF, Command.ON} <= set(commands.flat)
    assert_held(commands, hold_min)


def test_the_hold_is_kept_in_a_mixed_pool():
    pool = tank_pool(COUNT + 5)
    kinds = np.repeat(["sg-ready", "water-heater"], [COUNT, 5])
    rig = Rig(replace(pool, kind="mixed", devices=replace(pool.devices, kind=kinds)))
    assert_held(carried_out(rig, 5, hours=12, count=COUNT + 5)[:, :COUNT], 10)


def test_with_no_hold_signals_may_be_as_short_as_a_poll():
    commands = carried_out(Rig(tank_pool(COUNT, signal_hold_minutes=0)), 1, hours=4)
    assert min(stretches(device)[1][1:-1].min() for device in commands.T) <= 5


def test_a_dispatch_that_runs_seconds_after_its_mark_holds_no_longer():
    rig, commands = Rig(tank_pool(1, dispatcher="sorted")), []
    for target_kw in (0.0, np.nan, np.nan, np.nan, np.nan):
        rig.report(2.0)
        commands.append(rig.dispatch(target_kw, after_s=3).in_force(rig.now_s + 3)[0])
        rig.now_s += SLOT_S
    assert commands == [Command.NORMAL, Command.OFF, Command.OFF, Command.NORMAL, Command.NORMAL]


@pytest.mark.parametrize(("target_kw", "power_kw"), [(0.0, 2.0), (100.0, 0.0)])
def test_an_exempt_device_is_freed_at_once_and_then_gets_its_pause(target_kw, power_kw):
    rig = Rig(tank_pool(2, dispatcher="sorted"))
    rig.hold(1, target_kw, power_kw)
    controller.supervise(rig.pool, rig.memory, np.array([True, False]))
    assert (rig.dispatch(target_kw, 60).in_force(rig.now_s + 60) == Command.NORMAL).tolist() == [True, False]
    controller.supervise(rig.pool, rig.memory, np.array([False, False]))
    rig.now_s += SLOT_S
    assert (rig.hold(5, target_kw, power_kw)[:, 0] == Command.NORMAL).tolist() == [True] * 3 + [False] * 2


@pytest.mark.parametrize("sensors", [{"tank_c": [35.0, 50.0]}, {"indoor_c": [17.0, 21.0]}])
def test_a_cold_home_cuts_its_block_short(sensors):
    rig = Rig(tank_pool(2, dispatcher="sorted", signal_hold_minutes=30))
    rig.hold(1, 0.0, 2.0)
    assert (rig.hold(6, 0.0, 2.0, **sensors) == Command.OFF).sum(axis=0).tolist() == [1, 6]


@pytest.mark.parametrize("sensors", [{"tank_c": 55.0, "indoor_c": 23.0}, {"tank_c": 90.0, "indoor_c": 35.0}])
@pytest.mark.parametrize("dispatcher", DISPATCHERS)
def test_sensors_that_are_frozen_or_too_warm_cannot_win_more_blocks(dispatcher, sensors):
    """The pool is asked for no power for 30 hours, and the meters say that every pump starts again."""
    rig, rng = Rig(tank_pool(dispatcher=dispatcher)), np.random.default_rng(1)
    commands = np.vstack([rig.hold(1, 0.0, 2.0 * (rng.random(8) < 0.8), **sensors) for _ in range(360)])
    blocks = [blocks_min(np.repeat(device, 5)) for device in commands.T]
    in_a_day = [np.sum((first <= each) & (each < first + 1440)) for each, _ in blocks for first in each]
    assert max(in_a_day) == 3
    assert all((minutes <= 120).all() for _, minutes in blocks)


def test_a_controller_that_ignores_the_pumps_hold_follows_its_target_worse():
    def error_kw(hold_min):
        rig = fleet_rig(signal_hold_minutes=hold_min)
        usual_kw = rig.live(12, np.nan)[-72:].mean()
        targets_kw = usual_kw * np.resize([2.0, 1.5, 0.8, 0.8], 24)
        return np.mean([np.abs(rig.live(1, kw) - kw).mean() for kw in targets_kw])

    assert error_kw(0) > 1.2 * error_kw(10)


def test_holding_the_power_above_the_demand_adds_few_starts():
    def starts(shares):
        rig = fleet_rig()
        usual_kw = rig.live(12, np.nan)[-72:].mean()
        before = rig.fleet.plant.state.starts.sum()
        for share in np.resize(shares, 12):
            rig.live(1, share * usual_kw)
        return rig.fleet.plant.state.starts.sum() - before

    assert starts([1.6, 1.6, 1.0, 1.0]) < 1.05 * starts([np.nan])
