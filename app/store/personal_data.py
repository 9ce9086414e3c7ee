"""One home's rows, wherever they lie. A table with a column `device_row` is covered without a change here."""

import re
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, func, select, text, update

from app.store import retention
from app.store.devices import DeviceRecord, first_enrolled_s
from app.store.tables import alerts, audit_log, devices, job_runs, keys, metadata, pool_states

ERASED = "(erased)"  # stands where an id stood

_DEVICE_ACTION = r"(device|personal data)$"
_OLDEST_TRANSACTION = text("""
    SELECT extract(epoch FROM min(xact_start)) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user AND backend_type = 'client backend'
        AND application_name <> 'pg_dump'
""")


def tables() -> list[Table]:
    return [table for table in metadata.sorted_tables if "device_row" in table.c]


def rows(db: Connection, table: Table, device_row: int) -> list[dict[str, Any]]:
    query = select(table).where(table.c.device_row == device_row).order_by(*table.primary_key)
    return [row._asdict() for row in db.execute(query)]


def remove(db: Connection, device: DeviceRecord) -> None:
    """Delete the device and its rows. The ledger still needs to know when the pool had its first device."""
    of_pool = pool_states.c.pool_id == device.pool_id
    db.execute(update(pool_states).where(of_pool), {"first_enrolled_s": first_enrolled_s(db, device.pool_id)})
    retention.hold_off(db)  # or a roll-up under way would bring some of the rows back
    for table in tables():
        db.execute(delete(table).where(table.c.device_row == device.row_id))
    db.execute(delete(devices).where(devices.c.row_id == device.row_id))


def alerts_naming(db: Connection, pool_id: str, quoted_id: str) -> list[tuple[int, str]]:
    """Return the time and text of each, earliest first."""
    of_runs = select(job_runs.c.time_s, func.unnest(job_runs.c.alerts)).where(
        *_runs_naming(pool_id, quoted_id)
    )
    others = select(alerts.c.time_s, alerts.c.message).where(*_alerts_naming(pool_id, quoted_id))
    return sorted(
        (time_s, said) for time_s, said in db.execute(of_runs.union_all(others)) if quoted_id in said
    )


def redact_alerts(db: Connection, pool_id: str, quoted_id: str) -> None:
    for run_id, said in db.execute(
        select(job_runs.c.id, job_runs.c.alerts).where(*_runs_naming(pool_id, quoted_id))
    ):
        redacted = [each.replace(quoted_id, ERASED) for each in said]
        db.execute(update(job_runs).where(job_runs.c.id == run_id), {"alerts": redacted})
    message = func.replace(alerts.c.message, quoted_id, ERASED)
    db.execute(update(alerts).where(*_alerts_naming(pool_id, quoted_id)).values(message=message))


def keys_naming(db: Connection, device_id: str) -> list[dict[str, Any]]:
    """Return the keys that list the device. The name of one that serves other homes too is left out."""
    is_own = _lists_only(device_id)
    query = select(
        keys.c.id, keys.c.role, keys.c.name, keys.c.created_s, keys.c.revoked_s, is_own.label("is_own")
    )
    found = db.execute(query.where(keys.c.devices.contains([device_id])).order_by(keys.c.id))
    return [row._asdict() | {"name": row.name if row.is_own else None} for row in found]


def redact_keys(db: Connection, device_id: str, now_s: int) -> None:
    """Take the device out of each key's scope and name, in the audit log too. Its own keys are revoked."""
    as_word = re.compile(rf"(?<![\w-]){re.escape(device_id)}(?![\w-])")
    query = select(keys.c.id, keys.c.name, _lists_only(device_id)).where(keys.c.devices.contains([device_id]))
    for key_id, name, is_own in db.execute(query.order_by(keys.c.id).with_for_update(key_share=True)).all():
        new_name = name and (ERASED if is_own else as_word.sub(ERASED, name))
        values = {"name": new_name, "devices": func.array_remove(keys.c.devices, device_id)}
        if is_own:
            values["revoked_s"] = func.coalesce(keys.c.revoked_s, now_s)
        db.execute(update(keys).where(keys.c.id == key_id).values(values))
        # The entry's list of devices may be cut short in the middle of an id, so all of it goes.
        made = audit_log.c.action == "add key", audit_log.c.target == str(key_id)
        db.execute(update(audit_log).where(*made), {"detail": ERASED, "fingerprint": None})
        if new_name != name:
            db.execute(update(audit_log).where(audit_log.c.key_id == key_id), {"key_name": new_name})


def audit_entries(db: Connection, device_id: str) -> list[dict[str, Any]]:
    entry = audit_log.c
    query = select(entry.time_s, entry.role, entry.action, entry.detail).where(*_entries_about(device_id))
    return [row._asdict() for row in db.execute(query.order_by(entry.id))]


def redact_audit(db: Connection, device_id: str) -> None:
    """Who did what, and when, stays."""
    values = {"target": ERASED, "detail": "", "fingerprint": None}
    db.execute(update(audit_log).where(*_entries_about(device_id)), values)


def transaction_start_s(db: Connection) -> float:
    return float(db.scalar(text("SELECT extract(epoch FROM now())")))


def oldest_transaction_s(db: Connection) -> float:
    """Return when the oldest open transaction of any of the service's processes began."""
    return float(db.scalar(_OLDEST_TRANSACTION) or "inf")


def _lists_only(device_id: str) -> ColumnElement[bool]:
    return keys.c.devices.contained_by([device_id])


def _entries_about(device_id: str) -> tuple[ColumnElement[bool], ...]:
    """A pool or a key may have the same id."""
    return audit_log.c.target == device_id, audit_log.c.action.regexp_match(_DEVICE_ACTION)


def _runs_naming(pool_id: str, quoted_id: str) -> tuple[ColumnElement[bool], ...]:
    said = func.array_to_string(job_runs.c.alerts, " ")
    return job_runs.c.pool_id == pool_id, func.strpos(said, quoted_id) > 0


def _alerts_naming(pool_id: str, quoted_id: str) -> tuple[ColumnElement[bool], ...]:
    return alerts.c.pool_id == pool_id, func.strpos(alerts.c.message, quoted_id) > 0
