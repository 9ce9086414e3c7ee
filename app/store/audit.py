"""The audit log. Rows are only ever added, except that erasing a home redacts some."""

from dataclasses import dataclass, fields
from typing import Any

from sqlalchemy import Connection, func, insert, select, text

from app.store.tables import audit_log

_column = audit_log.c


@dataclass(frozen=True)
class Entry:
    id: int
    time_s: int
    key_id: int | None
    key_name: str | None
    role: str
    action: str  # such as "release pool"
    target: str  # the id of what was changed
    pool_id: str | None
    detail: str


_ADD_EACH = text("""
    INSERT INTO audit_log (time_s, key_id, key_name, role, action, pool_id, target, detail)
    SELECT :time_s, :key_id, :key_name, :role, :action, :pool_id, target, detail
    FROM unnest(CAST(:targets AS text[]), CAST(:details AS text[])) AS listed (target, detail)
""")


def add(db: Connection, **values: Any) -> None:
    db.execute(insert(audit_log), values)


def add_each(db: Connection, targets: list[str], details: list[str], **shared: Any) -> None:
    db.execute(_ADD_EACH, {"targets": targets, "details": details, **shared})


def last_fingerprint(db: Connection, pool_id: str | None, *, since_s: int) -> bytes | None:
    """Return that of the pool's newest entry, unless it is older than `since_s`."""
    query = select(_column.fingerprint, _column.time_s).where(_column.pool_id == pool_id)
    last = db.execute(query.order_by(_column.id.desc()).limit(1)).first()
    return last.fingerprint if last and last.time_s >= since_s else None


def page(
    db: Connection,
    *,
    pool_id: str | None,
    among: frozenset[str] | None,
    or_key_id: int | None,
    after: int | None,
    limit: int,
) -> list[Entry]:
    """Return them newest first. `among` limits them to those pools' entries and one key's own."""
    query = select(*(_column[field.name] for field in fields(Entry)))
    if pool_id is not None:
        query = query.where(_column.pool_id == pool_id)
    if among is not None:
        query = query.where((_column.pool_id == func.any(list(among))) | (_column.key_id == or_key_id))
    if after:
        query = query.where(_column.id < after)
    return [Entry(*row) for row in db.execute(query.order_by(_column.id.desc()).limit(limit))]
