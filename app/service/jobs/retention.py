"""Deletes old measurements and logs, after the times that the operator has set."""

import logging
from typing import Any

from app.core.errors import UnavailableError
from app.core.timegrid import DAY_S, format_time
from app.service.access.callers import Caller, device_for
from app.service.runtime.context import Service
from app.store import database, retention

log = logging.getLogger(__name__)


def tick(service: Service, now_s: int) -> None:
    """Drop what is due, a week to a transaction. What cannot be dropped now waits for the next call."""
    config = service.config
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


def _drop_a_week(service: Service, ended_by_s: int) -> bool:
    with service.transaction() as db:
        if not (retention.weeks_ended(db, ended_by_s) and database.try_lock(db, retention.LOCK)):
            return False
        if not (starts_s := retention.weeks_ended(db, ended_by_s)):  # another process was first
            return False
        retention.roll_up_and_drop(db, starts_s[0])
    log.info("The measurements of the week from %s are rolled up and dropped", format_time(starts_s[0]))
    return True
