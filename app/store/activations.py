"""Activations: what was ordered, which never changes, and when each really ends."""

from dataclasses import asdict, dataclass, fields
from typing import Any

from sqlalchemy import Connection, Row, func, insert, select, text, update

from app.core.trades import Activation, Direction
from app.store.tables import activations, pools


@dataclass(frozen=True, kw_only=True)
class ActivationSpec:
    """What the sender ordered."""

    id: str
    pool_id: str
    direction: Direction
    power_kw: float
    start_s: int
    ordered_end_s: int
    bid_id: str | None = None
    is_test: bool = False


@dataclass(frozen=True, kw_only=True)
class ActivationRecord(ActivationSpec):
    row_id: int
    received_s: int
    expected_kw: float
    end_s: int  # its start, if it was cancelled before that
    shortened_to_s: int | None  # as asked, which may have been in the past
    cancelled_s: int | None

    @property
    def in_force(self) -> Activation:
        return Activation(self.direction, self.power_kw, self.start_s, self.end_s)

    def differences(self, spec: ActivationSpec) -> list[str]:
        names = (each.name for each in fields(ActivationSpec))
        return [name for name in names if getattr(self, name) != getattr(spec, name)]


_TOUCHING = text("""
    SELECT direction, power_kw, start_s, end_s FROM activations
    WHERE pool_id = :pool_id AND end_s > :start_s AND start_s < :end_s AND end_s > start_s
        AND (:with_tests OR NOT is_test)
    ORDER BY row_id
""")


def add(db: Connection, spec: ActivationSpec, *, now_s: int, expected_kw: float) -> ActivationRecord:
    values = {**asdict(spec), "end_s": spec.ordered_end_s, "received_s": now_s, "expected_kw": expected_kw}
    return _record(db.execute(insert(activations).values(**values).returning(activations)).one())


def change(db: Connection, row_id: int, **values: int) -> ActivationRecord:
    statement = update(activations).where(activations.c.row_id == row_id).values(**values)
    return _record(db.execute(statement.returning(activations)).one())


def with_id(db: Connection, *activation_ids: str) -> list[ActivationRecord]:
    """Return at most one a pool and id: senders choose their ids, so two may choose the same."""
    query = select(activations).where(activations.c.id == func.any(list(activation_ids)))
    return [_record(row) for row in db.execute(query.order_by(activations.c.row_id))]


def on_bid(db: Connection, pool_id: str, bid_id: str, *, ending_after_s: int) -> list[Activation]:
    column = activations.c
    query = select(activations).where(
        column.pool_id == pool_id, column.end_s > ending_after_s, column.bid_id == bid_id
    )
    return [_record(row).in_force for row in db.execute(query)]


def tests(db: Connection, pool_id: str, *, ending_from_s: int) -> list[ActivationRecord]:
    column = activations.c
    query = select(activations).where(
        column.pool_id == pool_id, column.end_s >= ending_from_s, column.is_test
    )
    return [_record(row) for row in db.execute(query.order_by(column.row_id.desc()))]


def touching(
    db: Connection, pool_id: str, start_s: int, end_s: int, *, with_tests: bool = True
) -> tuple[Activation, ...]:
    """Return those in force at some time in the span, in order of arrival."""
    rows = db.execute(
        _TOUCHING, {"pool_id": pool_id, "start_s": start_s, "end_s": end_s, "with_tests": with_tests}
    )
    return tuple(Activation(Direction(direction), *rest) for direction, *rest in rows)


def page(db: Connection, pool_id: str, *, after_id: str | None, limit: int) -> list[ActivationRecord]:
    """Return them newest first, from the one before `after_id`."""
    column = activations.c
    query = select(activations).where(column.pool_id == pool_id).order_by(column.row_id.desc()).limit(limit)
    if after_id is not None:
        after = select(column.row_id).where(column.pool_id == pool_id, column.id == after_id)
        query = query.where(column.row_id < after.correlate(None).scalar_subquery())
    return [_record(row) for row in db.execute(query)]


def _record(row: Row[Any]) -> ActivationRecord:
    values: dict[str, Any] = row._asdict() | {"direction": Direction(row.direction)}
    return ActivationRecord(**values)


def under_way(db: Connection, now_s: int) -> list[ActivationRecord]:
    """Return the activations that are in force now, in every pool in service."""
    column, in_service = activations.c, select(pools.c.id).where(pools.c.retired_s.is_(None))
    query = select(activations).where(
        column.pool_id.in_(in_service), column.end_s > now_s, column.start_s <= now_s
    )
    return [_record(row) for row in db.execute(query.order_by(column.row_id))]
