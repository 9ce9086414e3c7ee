"""Relays that follow an energy schedule of their own, as far as comfort and their locks allow."""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings
from app.core.memory import Arrays, Memory
from app.core.timegrid import HOUR_S, QUARTER_S
from app.dispatch.relay_rules import FREE, KEEP_BLOCKED, KEEP_RELEASED

_SWITCH_AT_H = 0.1  # of running, ahead of the schedule or behind it


def new_accounts(count: int) -> Arrays:
    times = {name: np.zeros(count, np.int64) for name in ("following_from_s", "metered_to_s")}
    return times | {"due_kwh": np.full(count, np.nan), "metered_kwh": np.zeros(count)}


def assign(memory: Memory, rows: Ints, start_s: Ints, schedules_kwh: Floats, next_s: int) -> None:
    """Say what these devices should have used by `next_s`. All others follow the pool."""
    devices = memory.devices
    devices["due_kwh"][:] = np.nan
    is_new = devices["following_from_s"][rows] != start_s
    devices["metered_kwh"][rows[is_new]] = 0.0
    devices["following_from_s"][rows[is_new]] = devices["metered_to_s"][rows[is_new]] = start_s[is_new]
    quarters = (next_s - start_s) / QUARTER_S
    passed = np.clip(quarters[:, None] - np.arange(schedules_kwh.shape[1]), 0.0, 1.0)
    devices["due_kwh"][rows] = (schedules_kwh * passed).sum(axis=1)


def meter(memory: Memory, readings: Readings) -> None:
    """Add readings, in time order, to the accounts. One that follows a lost one stands in for it."""
    devices = memory.devices
    for row in np.flatnonzero(~np.isnan(devices["due_kwh"][readings.device])):
        device, time_s = readings.device[row], readings.time_s[row]
        if (covered_s := time_s - devices["metered_to_s"][device]) > 0:
            devices["metered_kwh"][device] += readings.power_kw[row] * covered_s / HOUR_S
            devices["metered_to_s"][device] = time_s


def steer(memory: Memory, rule: Ints, blocked: Bools, released_kw: Floats, start_s: int) -> None:
    """Decide the relays that follow a schedule and are free to switch, by changing their `rule`."""
    devices = memory.devices
    rows = np.flatnonzero(~np.isnan(devices["due_kwh"]) & (rule == FREE))
    if len(rows):
        unmetered_h = (start_s - devices["metered_to_s"][rows]).clip(0) / HOUR_S
        used_kwh = devices["metered_kwh"][rows] + ~blocked[rows] * released_kw[rows] * unmetered_h
        margin_kwh = np.where(blocked[rows], 1.0, -1.0) * _SWITCH_AT_H * released_kw[rows]
        rule[rows] = np.where(devices["due_kwh"][rows] - used_kwh > margin_kwh, KEEP_RELEASED, KEEP_BLOCKED)
