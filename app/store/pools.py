"""Pools' registration data."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from sqlalchemy import Connection, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from app.core.pool import DEFAULT_BID_STEP_KW
from app.store.tables import devices, pool_states, pools


@dataclass(frozen=True, kw_only=True)
class PoolSpec:
    """What an operator says of a pool."""

    id: str
    zone: str
    kind: str
    max_kw: float | None = None
    ramp_kw: float | None = None
    bid_step_kw: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def bid_step_in_force_kw(self) -> float:
        return self.bid_step_kw or DEFAULT_BID_STEP_KW


@dataclass(frozen=True, kw_only=True)
class PoolRecord(PoolSpec):
    version: int
    device_count: int
    created_s: int
    retired_s: int | None
    released_s: int | None = None

    def differences(self, spec: PoolSpec) -> list[str]:
        """Name the fields that differ. To name the default bid step is the same as to leave it out."""
        stored, asked = (replace(each, bid_step_kw=each.bid_step_in_force_kw) for each in (self, spec))
        names = (each.name for each in fields(PoolSpec))
        return [name for name in names if getattr(stored, name) != getattr(asked, name)]


def add(db: Connection, spec: PoolSpec, now_s: int) -> bool:
    """Store the pool, unless its id is taken. Return whether it was new."""
    statement = insert(pools).values(**asdict(spec), version=1, device_count=0, created_s=now_s)
    is_new = db.scalar(statement.on_conflict_do_nothing().returning(pools.c.id)) is not None
    if is_new:
        db.execute(insert(pool_states).values(pool_id=spec.id))
    return is_new


def find(db: Connection, pool_id: str, *, for_change: bool = False) -> PoolRecord | None:
    """`for_change` keeps other changes waiting until the transaction ends, but not jobs or telemetry."""
    query = select(pools).where(pools.c.id == pool_id)
    row = db.execute(query.with_for_update(key_share=True) if for_change else query).first()
    return PoolRecord(**row._asdict()) if row else None


def page(db: Connection, *, among: frozenset[str] | None, after: str, limit: int) -> list[PoolRecord]:
    query = select(pools).where(pools.c.id > after).order_by(pools.c.id).limit(limit)
    if among is not None:
        query = query.where(pools.c.id == func.any(list(among)))
    return [PoolRecord(**row._asdict()) for row in db.execute(query)]


def in_zone(db: Connection, zone: str) -> list[PoolRecord]:
    query = select(pools).where(pools.c.zone == zone).order_by(pools.c.id)
    return [PoolRecord(**row._asdict()) for row in db.execute(query)]


def running(db: Connection) -> list[PoolRecord]:
    """Return the pools that have jobs to run."""
    query = select(pools).where(pools.c.retired_s.is_(None), pools.c.device_count > 0).order_by(pools.c.id)
    return [PoolRecord(**row._asdict()) for row in db.execute(query)]


def writer_of(db: Connection, pool_id: str) -> str:
    """Return the transaction that last wrote the pool's row."""
    return str(db.scalar(text("SELECT CAST(xmin AS text) FROM pools WHERE id = :id"), {"id": pool_id}))


def change(db: Connection, pool_id: str, **values: Any) -> PoolRecord:
    """Give the pool a new version. Every change to its devices must end with this too."""
    active = select(func.count()).where(devices.c.pool_id == pool_id, devices.c.retired_s.is_(None))
    statement = update(pools).where(pools.c.id == pool_id)
    statement = statement.values(**values, version=pools.c.version + 1, device_count=active.scalar_subquery())
    return PoolRecord(**db.execute(statement.returning(pools)).one()._asdict())
