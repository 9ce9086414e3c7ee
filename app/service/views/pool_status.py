"""What an operator sees of a pool: its plan, its model and its state now."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.control.outlook import outlook_from
from app.core.alerts import AlertKind
from app.core.commands import is_blocking, is_raising
from app.core.records import HOURLY_SPAN, ModelParameters
from app.core.series import Series
from app.core.settings import control_settings
from app.core.timegrid import DAY_S, MINUTE_S, QUARTER_S, floor_s
from app.core.trades import activated_kw
from app.market import calendar
from app.service.access.callers import Caller, pool_for
from app.service.jobs.runner import load_pool
from app.service.jobs.situation import load_situation
from app.service.jobs.snapshot import Figures
from app.service.runtime.context import Service
from app.store import (
    activations,
    alerts,
    fits,
    latest_readings,
    orders,
    rollups,
    schedules,
    series,
    snapshots,
)
from app.store.alerts import Alert
from app.store.fits import FitRecord
from app.store.orders import OrderState
from app.store.pools import PoolRecord

RECENT_FITS = 30
MOST_CLOSED_ALERTS = 40


@dataclass(frozen=True)
class Models:
    parameters: ModelParameters | None  # in use; None while the pool has no devices and no fit
    in_use: FitRecord | None  # None while the pool runs on its prior
    recent: list[FitRecord]


@dataclass(frozen=True)
class Status:
    time_s: int
    devices: int
    online: int
    blocked: int
    raised: int
    measured_kw: float | None
    mean_indoor_c: float | None
    purchased_kw: float
    reference_kw: float
    max_kw: float | None
    cold: int
    causes: dict[str, int]
    alerts: list[Alert]


@dataclass(frozen=True)
class DayPlan:
    power_kw: Mapping[str, Series]
    order_state: OrderState | None


def plan(service: Service, caller: Caller, pool_id: str, day: date | None) -> DayPlan:
    """Return a delivery day's planned and measured power. The default day is today."""
    with service.transaction() as db:
        zone, now_s = pool_for(db, caller, pool_id).zone, service.now_s(db)
        day = day or calendar.day_of(zone, now_s)
        start_s, end_s = calendar.day_bounds_s(zone, day)
        measured_kw = rollups.read(db, pool_id, start_s, end_s).measured_kw(start_s, end_s)
        measured_kw[np.arange(start_s, end_s, QUARTER_S) + QUARTER_S > now_s] = np.nan
        power_kw = planned(db, pool_id, start_s, end_s) | {"measured_kw": Series(start_s, measured_kw)}
        return DayPlan(power_kw, orders.state_of(db, pool_id, day))


def planned(db: Connection, pool_id: str, start_s: int, end_s: int) -> dict[str, Series]:
    """The stored reference leaves activations out; the one shown includes them."""
    stored = series.plans.read(db, pool_id, start_s, end_s)
    change_kw = activated_kw(activations.touching(db, pool_id, start_s, end_s), start_s, end_s)
    reference_kw = stored["reference_kw"].values + change_kw
    return stored | {
        "reference_kw": Series(start_s, reference_kw),
        "activated_kw": Series(start_s, change_kw),
    }


def price_forecast(service: Service, caller: Caller, pool_id: str) -> Mapping[str, Series]:
    """Return the prices that a plan made now would use, over its horizon."""
    with service.transaction() as db:
        record, now_s = pool_for(db, caller, pool_id), service.now_s(db)
        pool = load_pool(service, db, record).pool
        situation = load_situation(db, pool_id, pool, HOURLY_SPAN, now_s)
    outlook = outlook_from(pool, situation, now_s)
    horizon = outlook.horizon
    return {
        "price_eur_mwh": horizon.series(outlook.spot_eur_mwh),
        "tariff_eur_mwh": horizon.series(outlook.tariff_eur_mwh),
        "published_eur_mwh": situation.prices_eur_mwh.between(horizon.start_s, horizon.end_s),
        "bought_eur_mwh": situation.bought_forecast_eur_mwh.between(horizon.start_s, horizon.end_s),
    }


def models(service: Service, caller: Caller, pool_id: str) -> Models:
    with service.transaction() as db:
        record = pool_for(db, caller, pool_id)
        in_use = fits.in_use(db, pool_id)
        parameters = in_use.parameters if in_use else None
        if parameters is None and len((pool := load_pool(service, db, record).pool).devices):
            parameters = controller.prior_model(pool)
        return Models(parameters, in_use, fits.recent(db, pool_id, RECENT_FITS))


def status(service: Service, caller: Caller, pool_id: str) -> Status:
    with service.transaction() as db:
        record, now_s = pool_for(db, caller, pool_id), service.now_s(db)
        stale_s = control_settings(record.settings).stale_minutes * MINUTE_S
        latest = latest_readings.summary(db, pool_id, now_s=now_s, stale_s=stale_s)
        issued = (
            schedules.last_issued(db, pool_id) if record.retired_s is None and record.device_count else None
        )
        in_force = np.empty(0, np.int16) if issued is None else issued.in_force(now_s)
        quarter_s = floor_s(now_s, QUARTER_S)
        plan_kw = planned(db, pool_id, quarter_s, quarter_s + QUARTER_S)
        _, figures = last_figures(db, record)
        return Status(
            time_s=now_s,
            devices=record.device_count,
            online=latest.online,
            blocked=int(is_blocking(in_force).sum()),
            raised=int(is_raising(in_force).sum()),
            measured_kw=latest.power_kw,
            mean_indoor_c=latest.mean_indoor_c,
            purchased_kw=plan_kw["purchased_kw"].at(now_s),
            reference_kw=plan_kw["reference_kw"].at(now_s),
            max_kw=record.max_kw,
            cold=figures.cold,
            causes=figures.causes,
            alerts=recent_alerts(db, pool_id, now_s),
        )


def recent_alerts(db: Connection, pool_id: str, now_s: int) -> list[Alert]:
    """Return the open ones, a release first, and then those that closed in the last day."""
    found = alerts.recent(db, pool_id, since_s=now_s - DAY_S, most_closed=MOST_CLOSED_ALERTS)
    # Callers take a release's alert in this list to mean that the pool is released now.
    released = [each for each in found if each.kind is AlertKind.RELEASED and each.end_s is None]
    return released + [each for each in found if each.kind is not AlertKind.RELEASED]


def last_figures(db: Connection, pool: PoolRecord) -> tuple[int | None, Figures]:
    """Return the time and the figures of the last dispatch, if the pool runs and has had one."""
    stored = snapshots.figures(db, pool.id) if pool.retired_s is None and pool.device_count else None
    return (stored[0], Figures.from_json(stored[1])) if stored else (None, Figures())
