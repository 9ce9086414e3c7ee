from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_equal

from app.control import controller
from app.control.stored_state import memory_bytes, restore_memory
from app.core.devices import Command, Devices
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, SLOT_S
from app.core.trades import Activation, Direction
from app.fleet.fleet import Fleet
from app.fleet.settings import GatewaySettings, SgReadyFleetSettings
from app.kinds.sg_ready.stores import BAND, STORED
from app.market import calendar
from tests.control.cases import at_s, make_pool, make_readings

START_S = at_s("2024-01-10T00:00Z")
BERLIN = calendar.time_zone("DE-LU")
DISPATCHERS = ["default", "random", "sorted", "pi"]
FOURTH_STATE = (Command.SUPERHEAT, Command.SUPERHEAT_WITH_HEATER)


def tank_pool(count=8, version=1.0, **settings):
    pool = make_pool(count, **settings)
    devices = replace(pool.devices, sg_ready_version=np.resize(version, count))
    return replace(pool, kind="sg-ready", devices=devices)


def last_in_turn(pool):
    """Give a pool's one device the longest block that any has."""
    return replace(pool, devices=replace(pool.devices, serial=np.array([21])))


class Rig:
    """A dispatcher, and readings that are made up or come from a fleet."""

    def __init__(self, pool, fleet=None):
        self.pool, self.fleet, self.now_s = pool, fleet, START_S
        self.memory = controller.new_memory(pool)

    def dispatch(self, target_kw, after_s=0, activations=()):
        reference_kw = Series(START_S, np.full(5 * 96, float(target_kw)))
        now_s = self.now_s + after_s
        self.sent = controller.dispatch(self.pool, self.memory, reference_kw, now_s, activations).schedules
        return self.sent

    def report(self, power_kw, device=None, **sensors):
        device = np.arange(len(self.pool.devices)) if device is None else device
        controller.observe(self.pool, self.memory, make_readings(device, self.now_s, power_kw, **sensors))

    def hold(self, periods, target_kw, power_kw, **readings):
        """Return the command in force in each period, a row a period."""
        commands = []
        for _ in range(periods):
            self.report(power_kw, **readings)
            commands.append(self.dispatch(target_kw).in_force(self.now_s))
            self.now_s += SLOT_S
        return np.array(commands)

    def live(self, hours, target_kw):
        """Return the fleet's power in each period."""
        power_kw = []
        for _ in range(12 * hours):
            controller.observe(self.pool, self.memory, self.fleet.arrivals())
            power_kw.append(self.fleet.step(2.0, 0.0, self.dispatch(target_kw)).power_kw)
            self.now_s += SLOT_S
        return np.array(power_kw)

    def restart(self, stored_row=None):
        """Carry the memory over as the service does, perhaps to other devices."""
        stored_row = np.arange(len(self.pool.devices)) if stored_row is None else np.array(stored_row)
        devices = Devices(*(getattr(self.pool.devices, each.name)[stored_row] for each in fields(Devices)))
        stored, self.pool = memory_bytes(self.pool, self.memory), replace(self.pool, devices=devices)
        self.memory = controller.new_memory(self.pool)
        restore_memory(self.pool, self.memory, stored, stored_row)


def fleet_rig(count=150, temperatures=False, **settings):
    gateway = GatewaySettings(sends_temperatures=temperatures)
    fleet = Fleet(SgReadyFleetSettings(), gateway, count=count, seed=1, start_s=START_S, time_zone=BERLIN)
    return Rig(replace(tank_pool(**settings), devices=fleet.devices), fleet)


def blocks_min(commands):
    """Return the first minute and the length of each block, from one device's commands by the minute."""
    edges = np.flatnonzero(np.diff(commands == Command.OFF, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


@pytest.mark.parametrize("blocks_per_day", [0, 1, 3, 6])
@pytest.mark.parametrize("dispatcher", DISPATCHERS)
def test_the_limits_on_blocks_hold_through_restarts_outages_and_repeated_calls(dispatcher, blocks_per_day):
    rig, rng = Rig(tank_pool(dispatcher=dispatcher, blocks_per_day=blocks_per_day)), np.random.default_rng(1)
    commands, power_kw, target_kw, down_until_s, activations = [], np.full(8, 2.0), 0.0, 0, []
    rig.dispatch(target_kw)
    while rig.now_s < START_S + 30 * HOUR_S:
        power_kw = np.where(rng.random(8) < 0.1, 2.0 - power_kw, power_kw)
        target_kw = rng.choice([0.0, 0.0, 0.0, 8.0, 30.0, np.nan]) if rng.random() < 0.1 else target_kw
        if rng.random() < 0.01:
            down_until_s = rig.now_s + rng.integers(3 * HOUR_S)
        rig.report(power_kw)
        for after_s in range(0, SLOT_S, MINUTE_S):
            now_s = rig.now_s + after_s
            if now_s > down_until_s and (after_s == 0 or rng.random() < 0.1):
                if rng.random() < 0.1:
                    rig.restart()
                    direction = list(Direction)[rng.integers(2)]
                    activations = [Activation(direction, 10.0, now_s, now_s + 20 * MINUTE_S)]
                rig.dispatch(target_kw, after_s, activations)
            commands.append(rig.sent.in_force(now_s))
        rig.now_s += SLOT_S
    blocks = [blocks_min(device) for device in np.transpose(commands)]
    in_a_day = [np.sum((first <= each) & (each < first + 1440)) for each, _ in blocks for first in each]
    assert max(in_a_day, default=0) == blocks_per_day
    assert all((minutes <= 120).all() for _, minutes in blocks)


@pytest.mark.parametrize("after_s", [0, 1, 120])
def test_an_activation_cannot_join_one_block_to_the_next(after_s):
    rig = Rig(last_in_turn(tank_pool(1, dispatcher="sorted", signal_hold_minutes=0)))
    assert (rig.hold(25, 0.0, 2.0)[1:] == Command.OFF).all()  # the pump runs on, so two hours are asked
    rig.report(2.0)
    rig.dispatch(0.0)
    now_s = rig.now_s + after_s
    sent = rig.dispatch(0.0, after_s, [Activation(Direction.UP, 1.0, now_s, now_s + HOUR_S)])
    assert sent.in_force(now_s) == Command.NORMAL
    assert sent.in_force(rig.now_s + SLOT_S) == Command.OFF


def test_a_block_ends_after_two_hours_even_if_no_other_schedule_comes():
    rig = Rig(last_in_turn(tank_pool(1, dispatcher="sorted", schedule_valid_minutes=120)))
    rig.hold(12, 0.0, 2.0)
    ends_s = START_S + SLOT_S + 2 * HOUR_S
    assert [rig.sent.in_force(ends_s - 1), rig.sent.in_force(ends_s)] == [Command.OFF, Command.NORMAL]


def test_schedules_expire_one_by_one():
    rig = Rig(tank_pool(50, schedule_valid_minutes=30))
    rig.hold(3, 200.0, 0.0)
    after_s = rig.sent.issued_s + MINUTE_S * np.array([30, 75, 120])
    steered = [np.count_nonzero(rig.sent.in_force(time_s) != Command.NONE) for time_s in after_s]
    assert steered[0] == 50 > steered[1] > steered[2] == 0


def test_a_repeated_call_changes_nothing():
    rig = fleet_rig(40)
    rig.live(3, 40.0)
    first, again = rig.dispatch(10.0), rig.dispatch(10.0, 40)
    assert (first.command == Command.OFF).any()
    for time_s in (rig.now_s + 40, rig.now_s + SLOT_S):
        assert_equal(again.in_force(time_s), first.in_force(time_s))


@pytest.mark.parametrize("dispatcher", DISPATCHERS)
def test_only_version_1_0_gets_the_fourth_state(dispatcher):
    rig = Rig(tank_pool(9, [1.0, 1.1, np.nan], dispatcher=dispatcher))
    commands = rig.hold(24, 1000.0, np.repeat([0.0, 0.0, 1.0], 3))
    assert np.isin(commands[:, ::3], FOURTH_STATE).any()
    assert np.delete(commands, slice(None, None, 3), axis=1).max() == Command.ON


def test_version_1_1_is_not_blocked_where_its_limit_would_stop_nothing():
    commands = Rig(tank_pool(2, [1.0, 1.1], dispatcher="sorted")).hold(6, 0.0, 2.0)
    assert (commands == Command.OFF).any(axis=0).tolist() == [True, False]


@pytest.mark.parametrize(("target_kw", "power_kw"), [(0.0, 2.0), (100.0, 0.0)])
@pytest.mark.parametrize("dispatcher", DISPATCHERS)
def test_a_silent_device_runs_free(dispatcher, target_kw, power_kw):
    rig = Rig(tank_pool(2, dispatcher=dispatcher, stale_minutes=10, blocks_per_day=288))
    rig.hold(1, target_kw, power_kw)
    commands = rig.hold(12, target_kw, power_kw, device=1)
    assert (commands[:, 1] != Command.NORMAL).any()
    assert (commands[3:, 0] == Command.NORMAL).all()


@pytest.mark.parametrize("sensors", [{"tank_c": [35.0, 50.0]}, {"indoor_c": [17.0, 21.0]}])
@pytest.mark.parametrize("dispatcher", DISPATCHERS)
def test_a_cold_device_is_not_blocked(dispatcher, sensors):
    commands = Rig(tank_pool(2, dispatcher=dispatcher)).hold(12, 0.0, 2.0, **sensors)
    assert (commands == Command.OFF).any(axis=0).tolist() == [False, True]


def test_with_no_reference_all_run_free():
    assert (Rig(tank_pool()).hold(12, np.nan, np.resize([0.0, 2.0], 8)) == Command.NORMAL).all()


def test_blocks_stay_counted_when_other_devices_come_and_go():
    rig = Rig(tank_pool(3, dispatcher="sorted", blocks_per_day=1))
    assert (rig.hold(30, 0.0, 2.0, device=2) == Command.OFF).any(axis=0).tolist() == [False, False, True]
    rig.restart([2, 1, -1])
    assert (rig.hold(6, 0.0, 2.0) == Command.OFF).any(axis=0).tolist() == [False, True, True]


@pytest.mark.parametrize(("before", "after"), [(3, 4), (5, 2)])
def test_blocks_stay_counted_when_their_limit_is_changed(before, after):
    rig = Rig(tank_pool(1, dispatcher="sorted", blocks_per_day=before))
    first = rig.hold(6 * 25, 0.0, 2.0)
    rig.pool = tank_pool(1, dispatcher="sorted", blocks_per_day=after)
    rig.restart()
    commands = np.vstack([first, rig.hold(5 * 25, 0.0, 2.0)])
    assert len(blocks_min(commands[:, 0])[0]) == max(before, after)


def test_the_cap_holds_against_a_reference_above_it():
    def peak_kw(max_kw):
        rig = fleet_rig(max_kw=max_kw)
        rig.live(12, np.nan)
        return rig.live(4, 1000.0).reshape(-1, 3).mean(axis=1).max()

    assert 230.0 < peak_kw(300.0) <= 300.0 < peak_kw(None)


@pytest.mark.parametrize("temperatures", [False, True])
def test_the_estimate_of_stored_heat_follows_the_tanks(temperatures):
    rig = fleet_rig(temperatures=temperatures)
    usual_kw = rig.live(36, np.nan)[-144:].mean()
    homes, state = rig.fleet.plant.homes, rig.fleet.plant.state
    estimated_kwh, true_kwh = [], []
    for share in np.resize([1.6, 1.6, 0.7, 0.7, 0.7, 0.7], 24):
        rig.live(1, share * usual_kw)
        estimated_kwh.append(rig.memory.devices["state_kwh"][:, STORED].copy())
        true_kwh.append(homes.buffer_kwh_k * state.buffer_c + homes.tank_kwh_k * state.tank_c)
    estimated_kwh, true_kwh = (np.array(kwh) - np.mean(kwh, axis=0) for kwh in (estimated_kwh, true_kwh))
    assert np.corrcoef(estimated_kwh.ravel(), true_kwh.ravel())[0, 1] > 0.6
    assert np.corrcoef(estimated_kwh.sum(axis=1), true_kwh.sum(axis=1))[0, 1] > 0.85


def test_starts_and_stops_reveal_each_band():
    """At 2 kW for a third of the time, a run of 15 minutes stores 1/3 kWh, and one of 45 minutes 1 kWh."""
    rig, run_periods = Rig(tank_pool(2)), np.array([3, 9])
    for period in range(3 * DAY_S // SLOT_S):
        rig.hold(1, np.nan, 2.0 * (period // run_periods % 3 == 0))
    assert rig.memory.devices["state_kwh"][:, BAND] == pytest.approx([1 / 3, 1.0], rel=0.35)
    assert rig.memory.devices["running_kw"] == pytest.approx(2.0, rel=0.05)
