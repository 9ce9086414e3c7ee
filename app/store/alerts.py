"""Alerts. Each opens once, however often its condition is reported, and closes when that is over.

Use `report` for what happens once, and `keep` in a check that runs again and again. Each kind is written
from one place only, so a job that hangs holds no row that another check needs. A `pool_id` of None means the
whole service.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, func, or_, select, text, update

from app.core.alerts import EXPLAINED_BY, AlertKind, Condition
from app.store.tables import alerts


@dataclass(frozen=True)
class Alert:
    id: int
    pool_id: str | None
    time_s: int  # its start
    source: str
    message: str  # as last reported
    kind: AlertKind
    subject: str | None
    slot_s: int | None
    until_s: int | None
    end_s: int | None
    acknowledged_s: int | None

    @property
    def title(self) -> str:
        return self.kind.heading.format(subject=self.subject or self.source)


class Changes(NamedTuple):
    opened: list[Condition]
    closed: int


_KINDS = {kind.value: kind for kind in AlertKind}
_OPEN = alerts.c.end_s.is_(None)
_OPEN_OF_POOL = text("SELECT * FROM alerts WHERE coalesce(pool_id, '') = :pool_id AND end_s IS NULL")
_REPORT = text("""
    INSERT INTO alerts (pool_id, time_s, source, message, kind, subject, slot_s, until_s)
    VALUES (:pool_id, :now_s, :source, :message, :kind, :subject, :slot_s, :until_s)
    ON CONFLICT (coalesce(pool_id, ''), kind, subject) WHERE end_s IS NULL
    DO UPDATE SET message = excluded.message, until_s = excluded.until_s
""")
_CLOSE = text("""
    UPDATE alerts SET end_s = greatest(time_s, :now_s)
    WHERE (coalesce(pool_id, ''), kind, subject) = (:pool_id, :kind, :subject) AND end_s IS NULL
""")
_CLOSE_EXPIRED = text("""
    UPDATE alerts SET end_s = greatest(time_s, until_s) WHERE id IN (
        SELECT id FROM alerts WHERE end_s IS NULL AND until_s <= :now_s FOR UPDATE SKIP LOCKED
    )
""")


def report(
    db: Connection,
    pool_id: str | None,
    now_s: int,
    condition: Condition,
    *,
    until_s: int | None = None,
    slot_s: int | None = None,
) -> None:
    """Open an alert, or renew its message. It closes by `close`, at `until_s`, or after its kind's time."""
    if until_s is None and condition.kind.lasts_s:
        until_s = now_s + condition.kind.lasts_s
    values = condition._asdict() | {"kind": condition.kind.value, "source": condition.source or "service"}
    db.execute(_REPORT, values | {"pool_id": pool_id, "now_s": now_s, "until_s": until_s, "slot_s": slot_s})


def close(db: Connection, pool_id: str | None, now_s: int, kind: AlertKind, subject: str = "") -> None:
    db.execute(_CLOSE, {"pool_id": pool_id or "", "now_s": now_s, "kind": kind.value, "subject": subject})


def keep(
    db: Connection,
    pool_id: str | None,
    now_s: int,
    kinds: Collection[AlertKind],
    found: Iterable[Condition],
    *,
    slot_s: int | None = None,
) -> Changes:
    """Make the open alerts of these kinds match what a check has found. Only differences are written."""
    standing = {(each.kind, each.subject or ""): each.message for each in open_of(db, pool_id)}
    found = [each for each in found if each.kind in kinds]
    open_kinds = {kind for kind, _ in standing if kind not in kinds} | {each.kind for each in found}
    wanted = {
        (each.kind, each.subject): each
        for each in found
        if open_kinds.isdisjoint(EXPLAINED_BY.get(each.kind, ()))
    }
    over = [key for key in standing if key[0] in kinds and key not in wanted]
    for kind, subject in over:
        close(db, pool_id, now_s, kind, subject)
    for key, condition in wanted.items():
        if standing.get(key) != condition.message:
            report(db, pool_id, now_s, condition, slot_s=slot_s)
    return Changes([condition for key, condition in wanted.items() if key not in standing], len(over))


def close_expired(db: Connection, now_s: int) -> None:
    db.execute(_CLOSE_EXPIRED, {"now_s": now_s})


def acknowledge(db: Connection, alert: Alert, now_s: int) -> None:
    """An alert about something that happened once has then done its work, and closes."""
    values: dict[str, Any] = {"acknowledged_s": func.coalesce(alerts.c.acknowledged_s, now_s)}
    if alert.kind.lasts_s:
        values["end_s"] = func.coalesce(alerts.c.end_s, max(now_s, alert.time_s))
    db.execute(update(alerts).where(alerts.c.id == alert.id).values(values))


def find(db: Connection, alert_id: int) -> Alert | None:
    row = db.execute(select(alerts).where(alerts.c.id == alert_id)).first()
    return _alert(row) if row else None


def open_of(db: Connection, pool_id: str | None) -> list[Alert]:
    return [_alert(row) for row in db.execute(_OPEN_OF_POOL, {"pool_id": pool_id or ""})]


def recent(db: Connection, pool_id: str, *, since_s: int, most_closed: int) -> list[Alert]:
    """Return the pool's and the service's open alerts, then those closed since then. Newest first."""
    query = select(alerts).where(_of([pool_id])).order_by(alerts.c.time_s.desc(), alerts.c.id.desc())
    closed = query.where(alerts.c.end_s >= since_s).limit(most_closed)
    return [_alert(row) for each in (query.where(_OPEN), closed) for row in db.execute(each)]


def page(
    db: Connection,
    *,
    among: Collection[str] | None = None,
    is_open: bool | None = None,
    kind: AlertKind | None = None,
    after: int | None = None,
    limit: int | None = None,
) -> list[Alert]:
    """Return those of these pools and of the service, newest first, from the one before `after`."""
    query = select(alerts).order_by(alerts.c.id.desc()).limit(limit)
    if among is not None:
        query = query.where(_of(among))
    if is_open is not None:
        query = query.where(_OPEN if is_open else ~_OPEN)
    if kind is not None:
        query = query.where(alerts.c.kind == kind.value)
    if after is not None:
        query = query.where(alerts.c.id < after)
    return [_alert(row) for row in db.execute(query)]


def _of(pool_ids: Collection[str]) -> ColumnElement[bool]:
    return or_(alerts.c.pool_id.in_(pool_ids), alerts.c.pool_id.is_(None))


def _alert(row: Row[Any]) -> Alert:
    values: dict[str, Any] = row._asdict() | {"kind": _KINDS[row.kind]}
    return Alert(**values)
