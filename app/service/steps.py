"""What each job does for one pool: load, call the controller, save. `jobs.py` decides when."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta

from sqlalchemy import Connection

from app.control import controller
from app.control.records import DAILY_SPAN, DISPATCH_SPAN, HOURLY_SPAN, Plan, Situation, Span
from app.control.timetable import Job
from app.core.arrays import Ints
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Rollup
from app.core.series import Weather
from app.core.timegrid import QUARTER_S, floor_s, format_time
from app.market import calendar
from app.service import ledger
from app.store import fits, inbox, rollups, schedules, series
from app.store.fits import FitRecord
from app.store.pools import PoolRecord

Alerts = tuple[str, ...]


@dataclass
class Step:
    """One job's hold on a pool, inside the transaction that has the pool's lock."""

    db: Connection
    record: PoolRecord
    pool: Pool
    device_rows: Ints
    memory: Memory
    now_s: int
    unsettled_from_s: int
    has_changed: bool = False  # whether it stored anything new, beside the controller's memory

    def run(self, job: Job) -> Alerts:
        for readings in inbox.drain(
            self.db, self.record.id, self.record.version, self.device_rows, self.now_s
        ):
            self.has_changed |= len(readings) > 0
            self.add_history(controller.observe(self.pool, self.memory, readings))
        return _JOBS[job](self)

    def add_history(self, rollup: Rollup) -> None:
        changed_from_s = rollups.add(self.db, self.record.id, rollup)
        if changed_from_s is not None:
            self.has_changed = True
            self.unsettled_from_s = min(self.unsettled_from_s, changed_from_s)

    def situation(self, span: Span) -> Situation:
        db, pool_id, span_s = self.db, self.record.id, span.around(self.now_s)
        in_use = fits.in_use(db, pool_id)
        prices = series.prices.read(db, self.pool.zone, *DAILY_SPAN.around(self.now_s))
        return Situation(
            model=in_use.parameters if in_use else None,
            history=rollups.read(db, pool_id, *span_s),
            prices_eur_mwh=prices["price_eur_mwh"],
            weather=Weather(**series.weather.read(db, pool_id, *span_s)),
            **series.plans.read(db, pool_id, *span_s),
        )

    def keep(self, plan: Plan) -> Alerts:
        planned = {"purchased_kw": plan.purchased_kw, "reference_kw": plan.reference_kw}
        self.has_changed |= series.plans.merge(self.db, self.record.id, planned) > 0
        return plan.alerts


def _daily(step: Step) -> Alerts:
    situation = step.situation(DAILY_SPAN)
    if fit := controller.fit(step.pool, situation, step.now_s):
        errors_k = float(fit.holdout_rmse_k), float(fit.in_use_rmse_k)
        record = FitRecord(step.now_s, fit.parameters, *errors_k, int(fit.hours), bool(fit.accepted))
        if not any(_repeats(record, last) for last in fits.recent(step.db, step.record.id, 1)):
            fits.add(step.db, step.record.id, record)
            step.has_changed = True
        if fit.accepted:
            situation = replace(situation, model=fit.parameters)
    tomorrow = calendar.day_of(step.pool.zone, step.now_s) + timedelta(days=1)
    if step.now_s >= (gate_s := calendar.gate_s(tomorrow)):
        return (
            f"The gate for {tomorrow} closed at {format_time(gate_s)}: fit only, the order is unchanged.",
        )
    return step.keep(controller.order(step.pool, step.memory, situation, step.now_s))


def _repeats(fit: FitRecord, last: FitRecord) -> bool:
    is_same = (fit.fitted_s, fit.hours, fit.parameters) == (last.fitted_s, last.hours, last.parameters)
    return is_same and (last.accepted or not fit.accepted)


def _hourly(step: Step) -> Alerts:
    return step.keep(controller.replan(step.pool, step.memory, step.situation(HOURLY_SPAN), step.now_s))


def _dispatch(step: Step) -> Alerts:
    plan = series.plans.read(step.db, step.record.id, *DISPATCH_SPAN.around(step.now_s))
    dispatch = controller.dispatch(step.pool, step.memory, plan["reference_kw"], step.now_s)
    step.has_changed |= schedules.issue(step.db, step.record.id, step.device_rows, dispatch.schedules) > 0
    step.add_history(dispatch.history)
    return ()


def _settle(step: Step) -> Alerts:
    end_s = floor_s(step.now_s, QUARTER_S)
    ledger.settle(step.db, step.record, step.unsettled_from_s, end_s)
    step.has_changed |= step.unsettled_from_s < end_s
    step.unsettled_from_s = end_s
    return ()


_JOBS: dict[Job, Callable[[Step], Alerts]] = {
    Job.DAILY: _daily,
    Job.HOURLY: _hourly,
    Job.DISPATCH: _dispatch,
    Job.SETTLE: _settle,
}
