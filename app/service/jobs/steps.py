"""What each job does for one pool: load, call the controller, save. `runner.py` decides when."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.control.stored_state import memory_bytes, model_versions
from app.control.timetable import Job
from app.core.arrays import Ints
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import DAILY_SPAN, DISPATCH_SPAN, HOURLY_SPAN, Plan, Situation, Span
from app.core.rollup import Rollup
from app.core.timegrid import DAY_S, MINUTE_S, QUARTER_S, floor_s, format_time
from app.core.trades import Bid, Order
from app.market import calendar
from app.service.jobs import fault_checks, flags, snapshot
from app.service.jobs.schedule_tracking import follow_schedules
from app.service.jobs.situation import load_activations, load_situation
from app.service.settlement import ledger
from app.service.trading import messages, missed_gates
from app.store import (
    alerts,
    bids,
    device_flags,
    fits,
    inbox,
    opt_outs,
    orders,
    rollups,
    schedules,
    series,
    states,
)
from app.store.fits import FitRecord
from app.store.pools import PoolRecord

Alerts = tuple[str, ...]

_FAR_S = 30 * DAY_S


@dataclass
class Step:
    """One job's or interrupt's work on a pool, inside the transaction that has the pool's lock."""

    db: Connection
    record: PoolRecord
    pool: Pool
    device_rows: Ints
    memory: Memory
    now_s: int
    last_stepped_s: int | None
    unsettled_from_s: int
    has_link: bool
    has_changed: bool = False  # whether it stored anything new, beside the controller's memory
    opted_out_rows: Ints = field(init=False)

    def __post_init__(self) -> None:
        self.opted_out_rows = opt_outs.device_rows(self.db, self.record.id, self.now_s)
        is_released = self.record.released_s is not None
        controller.supervise(
            self.pool, self.memory, np.isin(self.device_rows, self.opted_out_rows) | is_released
        )

    def run(self, job: Job) -> Alerts:
        self.observe()
        return _JOBS[job](self)

    def observe(self) -> None:
        for readings in inbox.drain(
            self.db, self.record.id, self.record.version, self.device_rows, self.now_s
        ):
            self.has_changed |= len(readings) > 0
            self.add_history(controller.observe(self.pool, self.memory, readings))

    def add_history(self, rollup: Rollup) -> None:
        """Add sums. Very old ones are settled separately, so one wrong clock does not resettle years."""
        changed_s = rollups.add(self.db, self.record.id, rollup)
        self.has_changed |= len(changed_s) > 0
        marks_s = np.append(changed_s[changed_s < self.unsettled_from_s], self.unsettled_from_s)
        *far, near_s = np.split(marks_s, np.flatnonzero(np.diff(marks_s) > _FAR_S) + 1)
        for stretch_s in far:
            ledger.settle(self.db, self.record, int(stretch_s[0]), int(stretch_s[-1]) + QUARTER_S)
        self.unsettled_from_s = int(near_s[0])

    def situation(self, span: Span) -> Situation:
        return load_situation(self.db, self.record.id, self.pool, span, self.now_s)

    def fit(self, until_s: int, situation: Situation | None = None) -> FitRecord | None:
        """Fit the model to the weeks before `until_s`. Return None if they hold too little history."""
        situation = situation or load_situation(self.db, self.record.id, self.pool, DAILY_SPAN, until_s)
        if (fit := controller.fit(self.pool, situation, until_s)) is None:
            return None
        errors = float(fit.holdout_rmse), float(fit.in_use_rmse)
        record = FitRecord(
            self.now_s,
            fit.parameters,
            *errors,
            int(fit.hours),
            bool(fit.accepted),
            fit.unit,
            model_versions(),
        )
        for last in fits.recent(self.db, self.record.id, 1):
            if _repeats(record, last):
                return last
        fits.add(self.db, self.record.id, record)
        self.has_changed = True
        return record

    def keep(self, plan: Plan) -> Alerts:
        planned = {"purchased_kw": plan.purchased_kw, "reference_kw": plan.reference_kw}
        self.has_changed |= series.plans.merge(self.db, self.record.id, planned) > 0
        if plan.order:
            self._place(plan.order)
        if plan.bids:
            self._offer(plan.bids)
        return plan.alerts

    def save(self) -> None:
        outage = fault_checks.outage(self.pool, self.last_stepped_s, self.now_s)
        alerts.add(self.db, self.record.id, self.now_s, "service", outage)
        self.last_stepped_s = self.now_s
        times_s = {"stepped_s": self.now_s, "unsettled_from_s": self.unsettled_from_s}
        states.save(
            self.db, self.record.id, memory_bytes(self.pool, self.memory), self.device_rows, **times_s
        )

    def _place(self, order: Order) -> None:
        gate_s = calendar.gate_s(order.day)
        if placed := orders.place(self.db, self.record.id, order, gate_s=gate_s, now_s=self.now_s):
            self.has_changed = True
            if self.has_link:
                messages.queue_order(self.db, placed, self.now_s)

    def _offer(self, new: tuple[Bid, ...]) -> None:
        bids.add(self.db, self.record.id, new)
        self.has_changed = True
        if self.has_link:
            lead_s = self.pool.settings.bid_gate_minutes * MINUTE_S
            messages.queue_bids(self.db, self.record.id, new, self.now_s, gate_lead_s=lead_s)


def _daily(step: Step) -> Alerts:
    situation = step.situation(DAILY_SPAN)
    if (fit := step.fit(step.now_s, situation)) and fit.accepted:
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
    situation = step.situation(HOURLY_SPAN)
    missed_days = missed_gates.find(step.db, step.record, situation.purchased_kw, step.now_s)
    for day in missed_days:
        step.keep(Plan(purchased_kw=missed_gates.nothing_kw(step.pool.zone, day)))
        situation = step.situation(HOURLY_SPAN)
    raised = step.keep(controller.replan(step.pool, step.memory, situation, step.now_s))
    for day in missed_days:
        missed_gates.record(step.db, step.record, day, step.pool.settings.price_cap_eur_mwh, step.now_s)
    baseline_kw = controller.baseline_kw(step.pool, step.memory, situation, step.now_s)
    series.baselines.merge(step.db, step.record.id, {"baseline_kw": baseline_kw})
    flagged = flags.store(
        step.db, step.record.id, step.device_rows, controller.flags(step.pool, step.memory), step.now_s
    )
    wrong_weather = fault_checks.weather(step.db, step.pool, step.device_rows, situation, step.now_s)
    return (*raised, *flagged, *wrong_weather, *fault_checks.gateways(step.pool, step.memory, step.now_s))


def _bids(step: Step) -> Alerts:
    if controller.why_no_bids(step.pool) or step.record.released_s is not None:
        return ()
    return step.keep(controller.offer(step.pool, step.memory, step.situation(HOURLY_SPAN), step.now_s))


def _dispatch(step: Step) -> Alerts:
    follow_schedules(step.db, step.record.id, step.pool, step.memory, step.device_rows, step.now_s)
    plan = series.plans.read(step.db, step.record.id, *DISPATCH_SPAN.around(step.now_s))
    activations = load_activations(step.db, step.record.id, step.now_s)
    dispatch = controller.dispatch(step.pool, step.memory, plan["reference_kw"], step.now_s, activations)
    step.has_changed |= schedules.issue(step.db, step.record.id, step.device_rows, dispatch.schedules) > 0
    step.add_history(dispatch.history)
    snapshot.store(
        step.db,
        step.record.id,
        step.pool,
        step.memory,
        step.device_rows,
        dispatch.schedules,
        flagged=int(device_flags.flagged(step.db, step.record.id, step.device_rows).sum()),
        opted_out=int(np.isin(step.opted_out_rows, step.device_rows).sum()),
    )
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
    Job.BIDS: _bids,
    Job.DISPATCH: _dispatch,
    Job.SETTLE: _settle,
}
