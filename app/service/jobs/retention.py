"""Deletes old measurements and logs, after the times that the operator has set."""

import logging
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.errors import UnavailableError
from app.core.timegrid import DAY_S, format_time
from app.service.access.callers import Caller, device_for
from app.service.gateways import counted_power
from app.service.runtime.context import Service
from app.store import database, process_clocks, retention
from app.store.measurements import PARTITION_S

log = logging.getLogger(__name__)

_COUNTERS_AT_ONCE = 500  # about a million totals


def tick(service: Service, now_s: int) -> None:
    """Drop what is due, a week to a transaction. What cannot be dropped now waits for the next call."""
    config = service.config
    if not service.has_manual_clock and (config.keep_logs_days or config.keep_measurements_days):
        now_s = _known_time_s(service, now_s)
    if config.keep_logs_days:
        with service.transaction() as db:
            if database.try_lock(db, "old logs"):
                retention.drop_logs(db, now_s - config.keep_logs_days * DAY_S)
    try:
        while config.keep_measurements_days and not service.stopping.is_set():
            if not _drop_a_week(service, now_s - config.keep_measurements_days * DAY_S):
                return
    except UnavailableError as error:
        log.warning("Old measurements stay for another hour: %s", error)


def days(
    service: Service, caller: Caller, device_id: str, *, from_s: int, to_s: int, limit: int
) -> list[dict[str, Any]]:
    """Return what is left of a device's dropped measurements, earliest first."""
    with service.transaction() as db:
        device_row = device_for(db, caller, device_id).row_id
        return retention.days(db, device_row, from_s=from_s, to_s=to_s, limit=limit)


def _known_time_s(service: Service, now_s: int) -> int:
    """Go by the time that is known to have passed, so that a clock that leaps ahead deletes nothing."""
    with service.transaction() as db:
        known_s = min(now_s, process_clocks.counted_s(db) or now_s)
    if known_s < now_s - DAY_S:
        log.warning(
            "After a leap of the clock or an outage, old data is deleted as of %s", format_time(known_s)
        )
    return known_s


def _drop_a_week(service: Service, ended_by_s: int) -> bool:
    with service.transaction() as db:
        if not (retention.weeks_ended(db, ended_by_s) and database.try_lock(db, retention.LOCK)):
            return False
        if not (starts_s := retention.weeks_ended(db, ended_by_s)):  # another process was first
            return False
        retention.roll_up(db, starts_s[0])
        _roll_up_counters(db, starts_s[0])
        retention.drop(db, starts_s[0])
    log.info("The measurements of the week from %s are rolled up and dropped", format_time(starts_s[0]))
    return True


def _roll_up_counters(db: Connection, start_s: int) -> None:
    """Give a counter's days the power that its rows were read back with. The mean is over their time."""
    all_rows, end_s = retention.with_totals(db, start_s), start_s + PARTITION_S
    for first in range(0, len(all_rows), _COUNTERS_AT_ONCE):
        rows = all_rows[first : first + _COUNTERS_AT_ONCE]
        span_s = np.full(len(rows), start_s), np.full(len(rows), end_s + DAY_S)
        totals, power_kw = counted_power.between(db, rows, *span_s)
        known = ~np.isnan(power_kw) & (totals.time_s >= start_s) & (totals.time_s < end_s)
        period_s, totals, power_kw = (
            np.diff(totals.time_s, prepend=0)[known],
            totals.take(known),
            power_kw[known],
        )
        days_s = totals.time_s // DAY_S * DAY_S
        firsts = np.flatnonzero(np.diff(totals.device_row, prepend=-1) | np.diff(days_s, prepend=-1))
        if len(firsts):
            mean_kw = np.add.reduceat(power_kw * period_s, firsts) / np.add.reduceat(period_s, firsts)
            max_kw = np.maximum.reduceat(power_kw, firsts)
            retention.fill_power(db, totals.device_row[firsts], days_s[firsts], mean_kw, max_kw)
