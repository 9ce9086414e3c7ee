"""A pool's key figures. They come from the last dispatch's snapshot, so any size costs the same."""

from dataclasses import dataclass

from sqlalchemy import Connection

from app.core.alerts import Severity
from app.core.timegrid import QUARTER_S, SLOT_S, floor_s
from app.core.trades import Direction
from app.service.access.callers import RELEASED_NOTE, Caller, pool_for
from app.service.jobs.snapshot import Figures, Spread
from app.service.monitoring import alerts
from app.service.runtime.context import Service
from app.service.views import pool_status
from app.store import activations, bids, pools
from app.store.activations import ActivationRecord
from app.store.alerts import Alert
from app.store.pools import PoolRecord

_LATE_AFTER_S = 3 * SLOT_S


@dataclass(frozen=True)
class Flexibility:
    """The bids of the first quarter-hour that has any, from this one on."""

    start_s: int | None = None
    up_kw: float = 0.0  # less consumption
    down_kw: float = 0.0
    note: str | None = None  # why the pool makes no bids


@dataclass(frozen=True)
class Dashboard:
    pool: PoolRecord
    time_s: int
    as_of_s: int | None  # the step that the counts, the power and the spreads are from; None before the first
    is_late: bool  # the five-minute step should have run since
    devices: int
    online: int
    blocked: int  # or held
    raised: int
    cold: int
    misbehaving: int
    opted_out: int
    causes: dict[str, int]  # devices, by the names in `steering.CAUSES`
    power_kw: float | None
    reference_kw: float  # with activations; NaN with no plan
    purchased_kw: float
    spreads: list[Spread]  # of rooms, of tanks, or both
    flexibility: Flexibility
    released_s: int | None
    alerts: list[Alert]  # the open ones, then the last day's


@dataclass(frozen=True)
class Current:
    alerts: list[Alert]  # the open ones: those not acknowledged first, then the gravest, then the newest
    activations: list[ActivationRecord]  # under way
    zones: dict[str, str]  # of their pools
    released: set[str]  # those of their pools that deliver nothing


def of_pool(service: Service, caller: Caller, pool_id: str) -> Dashboard:
    with service.transaction() as db:
        pool, now_s = pool_for(db, caller, pool_id), service.now_s(db)
        is_running = pool.retired_s is None and pool.device_count > 0
        as_of_s, figures = pool_status.last_figures(db, pool)
        quarter_s = floor_s(now_s, QUARTER_S)
        planned = pool_status.planned(db, pool_id, quarter_s, quarter_s + QUARTER_S)
        return Dashboard(
            pool=pool,
            time_s=now_s,
            as_of_s=as_of_s,
            is_late=as_of_s is not None and as_of_s < now_s - _LATE_AFTER_S,
            devices=pool.device_count,
            reference_kw=planned["reference_kw"].at(now_s),
            purchased_kw=planned["purchased_kw"].at(now_s),
            flexibility=_flexibility(db, pool, figures, now_s) if is_running else Flexibility(),
            released_s=pool.released_s,
            alerts=pool_status.recent_alerts(db, pool_id, now_s),
            **{name: value for name, value in vars(figures).items() if name != "why_no_bids"},
        )


def current(service: Service, caller: Caller, pool_id: str | None = None) -> Current:
    """Return what is going on in one pool, or in all that the key reaches."""
    found = alerts.page(service, caller, pool_id=pool_id, is_open=True)
    with service.transaction() as db:
        under_way = [
            each
            for each in activations.under_way(db, service.now_s(db))
            if caller.reaches_pool(each.pool_id) and pool_id in (None, each.pool_id)
        ]
        named = frozenset(filter(None, (each.pool_id for each in found))) | {
            each.pool_id for each in under_way
        }
        records = pools.page(db, among=named, after="", limit=len(named))
    found.sort(key=lambda each: (each.acknowledged_s is not None, each.kind.severity is not Severity.ACT))
    released = {each.id for each in records if each.released_s is not None}
    return Current(found, under_way, {each.id: each.zone for each in records}, released)


def _flexibility(db: Connection, pool: PoolRecord, figures: Figures, now_s: int) -> Flexibility:
    if pool.released_s is not None:
        return Flexibility(note=RELEASED_NOTE)
    standing = bids.not_over(db, pool.id, now_s)
    first = [bid for bid in standing if bid.start_s == standing[0].start_s]
    up_kw, down_kw = (
        float(sum(bid.power_kw for bid in first if bid.direction is way))
        for way in (Direction.UP, Direction.DOWN)
    )
    return Flexibility(first[0].start_s if first else None, up_kw, down_kw, figures.why_no_bids)
