"""A pool's key figures. They come from the last dispatch's snapshot, so any size costs the same."""

from dataclasses import dataclass

from sqlalchemy import Connection

from app.core.timegrid import QUARTER_S, SLOT_S, floor_s
from app.core.trades import Direction
from app.service.access.callers import RELEASED_NOTE, Caller, pool_for
from app.service.jobs.snapshot import Figures, Spread
from app.service.runtime.context import Service
from app.service.views import pool_status
from app.store import bids, snapshots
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
    power_kw: float | None
    reference_kw: float  # with activations; NaN with no plan
    purchased_kw: float
    spreads: list[Spread]  # of rooms, of tanks, or both
    flexibility: Flexibility
    released_s: int | None
    alerts: list[Alert]  # of the last day, newest first


def of_pool(service: Service, caller: Caller, pool_id: str) -> Dashboard:
    with service.transaction() as db:
        pool, now_s = pool_for(db, caller, pool_id), service.now_s(db)
        is_running = pool.retired_s is None and pool.device_count > 0
        stored = snapshots.figures(db, pool_id) if is_running else None
        figures = Figures.from_json(stored[1]) if stored else Figures()
        quarter_s = floor_s(now_s, QUARTER_S)
        planned = pool_status.planned(db, pool_id, quarter_s, quarter_s + QUARTER_S)
        return Dashboard(
            pool=pool,
            time_s=now_s,
            as_of_s=stored[0] if stored else None,
            is_late=stored is not None and stored[0] < now_s - _LATE_AFTER_S,
            devices=pool.device_count,
            reference_kw=planned["reference_kw"].at(now_s),
            purchased_kw=planned["purchased_kw"].at(now_s),
            flexibility=_flexibility(db, pool, figures, now_s) if is_running else Flexibility(),
            released_s=pool.released_s,
            alerts=pool_status.open_alerts(db, pool, now_s),
            **{name: value for name, value in vars(figures).items() if name != "why_no_bids"},
        )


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
