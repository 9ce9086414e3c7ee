"""What an operator sees of a pool: its plan, its model and its state now."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from app.control import controller
from app.control.records import ModelParameters
from app.core.devices import Command
from app.core.series import Series
from app.core.settings import control_settings
from app.core.timegrid import DAY_S, MINUTE_S, QUARTER_S, floor_s
from app.market import calendar
from app.service.access import Caller, pool_for
from app.service.context import Service
from app.service.jobs import load_pool
from app.store import fits, measurements, rollups, runs, schedules, series
from app.store.fits import FitRecord
from app.store.runs import RunRecord

RECENT_FITS = 30
RECENT_ALERT_RUNS = 20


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
    measured_kw: float | None
    mean_indoor_c: float | None
    purchased_kw: float
    reference_kw: float
    needing_attention: list[RunRecord]


def plan(service: Service, caller: Caller, pool_id: str, day: date | None) -> Mapping[str, Series]:
    """Return a delivery day's purchased, reference and measured power. The default day is today."""
    with service.transaction() as db:
        zone, now_s = pool_for(db, caller, pool_id).zone, service.now_s(db)
        start_s, end_s = calendar.day_bounds_s(zone, day or calendar.day_of(zone, now_s))
        measured_kw = rollups.read(db, pool_id, start_s, end_s).measured_kw(start_s, end_s)
        measured_kw[np.arange(start_s, end_s, QUARTER_S) + QUARTER_S > now_s] = np.nan
        return series.plans.read(db, pool_id, start_s, end_s) | {"measured_kw": Series(start_s, measured_kw)}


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
        latest = measurements.summary(db, pool_id, since_s=now_s - stale_s)
        issued = (
            schedules.last_issued(db, pool_id) if record.retired_s is None and record.device_count else None
        )
        quarter_s = floor_s(now_s, QUARTER_S)
        planned = series.plans.read(db, pool_id, quarter_s, quarter_s + QUARTER_S)
        return Status(
            time_s=now_s,
            devices=record.device_count,
            online=latest.online,
            blocked=0 if issued is None else int((issued.in_force(now_s) == Command.BLOCK).sum()),
            measured_kw=latest.power_kw,
            mean_indoor_c=latest.mean_indoor_c,
            purchased_kw=planned["purchased_kw"].at(now_s),
            reference_kw=planned["reference_kw"].at(now_s),
            needing_attention=runs.needing_attention(
                db, pool_id, since_s=now_s - DAY_S, limit=RECENT_ALERT_RUNS
            ),
        )
