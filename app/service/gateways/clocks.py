"""Tells a gateway whose clock is wrong from one that sends a backlog.

A reading from the future, or from before any that is accepted, shows it at once. A clock that is hours behind
looks like a backlog in any one report. But a backlog catches up, and a slow clock stays as far behind.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Bools, Ints
from app.core.flags import Flag
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S
from app.service.gateways.row_checks import Window
from app.service.runtime.values import shown
from app.store import clock_offsets, device_flags
from app.store.device_cache import Places

_CURRENT_S = 40 * MINUTE_S  # more than a slow link takes, and less than the hour of summer time
_STEADY_WITHIN_S, _STEADY_FOR_S = 5 * MINUTE_S, 15 * MINUTE_S
_NAMED_DEVICES = 20


class Dated(NamedTuple):
    """Every row of a report. Those that are usable name a device that the key reaches, and a time."""

    device_row: Ints
    time_s: Ints
    is_usable: Bools


def judge(db: Connection, dated: Dated, places: Places, ids: Sequence[str], window: Window) -> list[str]:
    """Raise and clear the flags of the devices in a report, and return warnings for those that have one."""
    device_row, time_s, now_s = dated.device_row, dated.time_s, window.now_s
    is_current = dated.is_usable & (time_s >= now_s - _CURRENT_S) & (time_s <= now_s + window.ahead_s)
    if is_current.any() and len(mended := clock_offsets.forget(db, device_row[is_current])):
        device_flags.clear(db, Flag.CLOCK_WRONG, mended)
    rows = np.flatnonzero(dated.is_usable & ~is_current)
    if not len(rows) or not len(rows := rows[~np.isin(device_row[rows], device_row[is_current])]):
        return []
    rows = rows[np.lexsort((time_s[rows], device_row[rows]))]
    rows = rows[np.append(np.diff(device_row[rows]) != 0, True)]  # each device's newest
    is_certain = (time_s[rows] > now_s) | (time_s[rows] < now_s - window.back_s)
    steady = {"within_s": _STEADY_WITHIN_S, "for_s": _STEADY_FOR_S}
    newest_s = time_s[rows].clip(0, 2 * now_s)  # a time that can be shown
    rows = rows[clock_offsets.note(db, device_row[rows], newest_s, is_certain, now_s, **steady)]
    for pool in np.unique(places.pool[rows]).tolist():
        raised = device_row[rows[places.pool[rows] == pool]]
        device_flags.put(
            db, places.pool_ids[pool], Flag.CLOCK_WRONG, now_s, raised=raised, cleared=raised[:0]
        )
    warnings = [
        f"the clock of {shown(ids[row])} is wrong: its readings are dated {_offset(int(time_s[row]) - now_s)}"
        for row in rows[:_NAMED_DEVICES].tolist()
    ]
    more = len(rows) - _NAMED_DEVICES
    return [*warnings, f"the clocks of {more:,} more devices are wrong"] if more > 0 else warnings


def _offset(ahead_s: int) -> str:
    units = {"years": 365 * DAY_S, "days": DAY_S, "hours": HOUR_S}
    unit, unit_s = next(
        (each for each in units.items() if abs(ahead_s) >= 2 * each[1]), ("minutes", MINUTE_S)
    )
    return f"about {abs(ahead_s) / unit_s:.0f} {unit} {'ahead' if ahead_s > 0 else 'behind'}"
