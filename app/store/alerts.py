"""Alerts that arise outside a job's run."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, insert, select

from app.store.tables import alerts


class Alert(NamedTuple):
    time_s: int
    source: str
    message: str


def add(db: Connection, pool_id: str, time_s: int, source: str, messages: Iterable[str]) -> None:
    for message in messages:
        db.execute(insert(alerts).values(pool_id=pool_id, time_s=time_s, source=source, message=message))


def recent(db: Connection, pool_id: str, *, since_s: int, limit: int) -> list[Alert]:
    """Return them newest first."""
    query = select(alerts.c.time_s, alerts.c.source, alerts.c.message)
    query = query.where(alerts.c.pool_id == pool_id, alerts.c.time_s >= since_s)
    query = query.order_by(alerts.c.time_s.desc(), alerts.c.id.desc()).limit(limit)
    return [Alert(*row) for row in db.execute(query)]
