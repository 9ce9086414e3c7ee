"""Schedule tracking: a device with its own energy schedule is switched to keep its metered energy on it."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import inlined, kernel
from app.core.memory import Arrays, Memory
from app.core.timegrid import HOUR_S, QUARTER_S
from app.dispatch.telemetry import Metered
from app.kinds.relay.rules import FREE, KEEP_BLOCKED, KEEP_RELEASED

RECENT_H = (0.25, 2.0, 16.0)  # the time constants of the running means
_SWITCH_AT_H = 0.1  # switch when this many hours of running ahead of the schedule, or behind it
_LONGEST_READING_S = 2 * QUARTER_S


class Accounts(NamedTuple):
    due_kwh: Floats  # by the start of the next period; NaN for a device that follows the pool
    metered_kwh: Floats
    following_from_s: Ints
    metered_to_s: Ints
    recent_kw: Floats  # running means, from which a FlexOffer estimates the heat in emitters and walls
    recent_c: Floats


def new_accounts(count: int) -> Arrays:
    arrays: Arrays = {name: np.zeros(count, np.int64) for name in ("following_from_s", "metered_to_s")}
    for name in ("recent_kw", "recent_c"):
        arrays[name] = np.full((count, len(RECENT_H)), np.nan, np.float32)
    return arrays | {"due_kwh": np.full(count, np.nan), "metered_kwh": np.zeros(count)}


def assign(memory: Memory, rows: Ints, start_s: Ints, schedules_kwh: Floats, next_s: int) -> None:
    """Say what these devices should have used by `next_s`. All others follow the pool."""
    accounts = memory.view(Accounts)
    accounts.due_kwh[:] = np.nan
    new = rows[accounts.following_from_s[rows] != start_s]
    accounts.following_from_s[rows] = start_s
    accounts.metered_kwh[new] = 0.0
    quarters = (next_s - start_s) / QUARTER_S
    passed = np.clip(quarters[:, None] - np.arange(schedules_kwh.shape[1]), 0.0, 1.0)
    accounts.due_kwh[rows] = (schedules_kwh * passed).sum(axis=1)


def meter(memory: Memory, metered: Metered) -> None:
    columns = metered.device, metered.time_s, metered.period_s, metered.power_kw, metered.indoor_c
    _meter(memory.view(Accounts), memory.devices["usual_kw"], *columns)


@kernel
def _meter(
    accounts: Accounts,
    usual_kw: Floats,
    device: Ints,
    times_s: Ints,
    periods_s: Ints,
    power_kw: Floats,
    indoor_c: Floats,
) -> None:
    for row, i in enumerate(device):
        gap_s = times_s[row] - accounts.metered_to_s[i]
        if gap_s <= 0:
            continue
        accounts.metered_to_s[i] = times_s[row]
        if not np.isnan(accounts.due_kwh[i]):
            # A reading also covers one lost reading before it. A longer gap counts at the usual power.
            covered_s = max(min(gap_s, times_s[row] - accounts.following_from_s[i]), 0)
            silent_s = max(covered_s - max(_LONGEST_READING_S, periods_s[row]), 0)
            used_kws = power_kw[row] * (covered_s - silent_s) + usual_kw[i] * silent_s
            accounts.metered_kwh[i] += used_kws / HOUR_S
        for at, recent_h in enumerate(RECENT_H):
            share = gap_s / (gap_s + recent_h * HOUR_S)
            accounts.recent_kw[i, at] = _moved(accounts.recent_kw[i, at], power_kw[row], share)
            accounts.recent_c[i, at] = _moved(accounts.recent_c[i, at], indoor_c[row], share)


@inlined
def _moved(mean: float, value: float, share: float) -> float:
    return value if np.isnan(mean) else mean if np.isnan(value) else mean + share * (value - mean)


def steer(memory: Memory, rule: Ints, blocked: Bools, released_kw: Floats, start_s: int) -> None:
    """Decide the relays that follow a schedule and are free to switch, by changing their `rule`."""
    rows = np.flatnonzero(~np.isnan(memory.devices["due_kwh"]) & (rule == FREE))
    if len(rows):
        accounts, running_kw = memory.view(Accounts), memory.devices["running_kw"][rows]
        known_s = np.maximum(accounts.metered_to_s[rows], accounts.following_from_s[rows])
        unmetered_kwh = ~blocked[rows] * released_kw[rows] * (start_s - known_s).clip(0) / HOUR_S
        behind_kwh = accounts.due_kwh[rows] - accounts.metered_kwh[rows] - unmetered_kwh
        margin_kwh = np.where(blocked[rows], 1.0, -1.0) * _SWITCH_AT_H * running_kw
        rule[rows] = np.where(behind_kwh > margin_kwh, KEEP_RELEASED, KEEP_BLOCKED)
