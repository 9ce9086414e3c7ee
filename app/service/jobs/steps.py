"""What each job does for one pool: load, call the controller, save. `runner.py` decides when."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.control.expected import counted_until_s, heard_s
from app.control.stored_state import memory_bytes, model_versions
from app.control.survey import NO_POWER_S, Survey, survey
from app.control.timetable import Job
from app.core.alerts import AlertKind, Condition
from app.core.arrays import Bools, Ints
from app.core.devices import Schedules
from app.core.flags import Flag
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import DAILY_SPAN, DISPATCH_SPAN, HOURLY_SPAN, Plan, Situation, Span
from app.core.rollup import Rollup
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, floor_s, format_time
from app.core.trades import Bid, Order
from app.market import calendar
from app.service.jobs import expected, fault_checks, flags, snapshot, steering
from app.service.jobs.schedule_tracking import follow_schedules
from app.service.jobs.situation import load_activations, load_situation
from app.service.settlement import ledger
from app.service.trading import messages, missed_gates, purchases
from app.store import (
    alerts,
    bids,
    devices,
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

Notes = tuple[str, ...]  # a run's `alerts`: what its plan lacked, and the alerts that it opened

_FAR_S = 30 * DAY_S
# An urgent step takes in this many periods' readings, or as many as cost it about 10 ms.
_URGENT_PERIODS, _URGENT_READINGS = 2, 4000
# Missing prices and weather are not among these: the watch sees at once when they come.
_OF_PLANS = (AlertKind.PLAN_FAILED, AlertKind.MODEL_RESET)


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
    slot_s: int | None = None  # of the run, if it is the timetable's
    is_urgent: bool = False  # then the gateways' backlogs wait for the next job, as if they had come later
    opted_out_rows: Ints = field(init=False)
    _uncounted_from_s: int = field(init=False)  # the first period whose expected energy is not yet counted

    def __post_init__(self) -> None:
        self._uncounted_from_s = counted_until_s(self.pool, self.memory, self.last_stepped_s or self.now_s)
        self.opted_out_rows = opt_outs.device_rows(self.db, self.record.id, self.now_s)
        is_released = self.record.released_s is not None
        controller.supervise(
            self.pool, self.memory, np.isin(self.device_rows, self.opted_out_rows) | is_released
        )

    def run(self, job: Job) -> Notes:
        self.observe()
        return _JOBS[job](self)

    def observe(self) -> None:
        had_gap, enough = self._count_gap(), None
        if self.is_urgent and self.last_stepped_s is not None:
            enough = max(_URGENT_READINGS, _URGENT_PERIODS * len(self.device_rows))
        for readings in inbox.drain(
            self.db, self.record.id, self.record.version, self.device_rows, self.now_s, enough=enough
        ):
            self.has_changed |= len(readings) > 0
            unexpected = expected.of_backlogs(
                self.db,
                self.record.id,
                self.pool,
                self.device_rows,
                heard_s(self.pool, self.memory),
                readings,
                until_s=counted_until_s(self.pool, self.memory, self.now_s),
                usual_delay_s=0 if had_gap else expected.USUAL_DELAY_S,
            )
            self.add_history(controller.observe(self.pool, self.memory, readings).plus(unexpected))

    def _count_gap(self) -> bool:
        """Count who should have reported in the periods that had no dispatch. Tell whether there were any."""
        gap_s = self._uncounted_from_s, floor_s(self.now_s, SLOT_S)
        if self.last_stepped_s is None or gap_s[0] >= gap_s[1]:
            return False
        self.add_history(expected.through_gap(self.pool, self.memory, self.last_stepped_s, *gap_s))
        self._uncounted_from_s = gap_s[1]
        return True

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

    def keep(self, plan: Plan) -> Notes:
        planned = {"purchased_kw": plan.purchased_kw, "reference_kw": plan.reference_kw}
        self.has_changed |= series.plans.merge(self.db, self.record.id, planned) > 0
        if plan.order:
            self._place(plan.order)
        if plan.bids:
            self._offer(plan.bids)
        return tuple(each.message for each in plan.alerts)

    def alert(self, job: Job, kinds: Collection[AlertKind], found: Iterable[Condition]) -> Notes:
        """Open and close the alerts of these kinds, to match what `job` has found. Return the new ones."""
        found = [each._replace(source=job.value) for each in found]
        changes = alerts.keep(self.db, self.record.id, self.now_s, kinds, found, slot_s=self.slot_s)
        self.has_changed |= any(changes)
        return tuple(each.message for each in changes.opened)

    def open_kinds(self) -> set[AlertKind]:
        return {each.kind for each in alerts.open_of(self.db, self.record.id)}

    def save(self) -> None:
        self._count_gap()
        for outage in fault_checks.outage(self.pool, self.last_stepped_s, self.now_s):
            alerts.report(self.db, self.record.id, self.now_s, outage)
        self.last_stepped_s = self.now_s
        times_s = {"stepped_s": self.now_s, "unsettled_from_s": self.unsettled_from_s}
        states.save(
            self.db, self.record.id, memory_bytes(self.pool, self.memory), self.device_rows, **times_s
        )

    def _place(self, order: Order) -> None:
        gate_s = calendar.gate_s(order.day)
        if placed := orders.place(self.db, self.record.id, order, gate_s=gate_s, now_s=self.now_s):
            self.has_changed = True
            purchases.join(self.db, self.record.id, order, self.now_s)
            if self.has_link:
                messages.queue_order(self.db, placed, self.now_s)

    def _offer(self, new: tuple[Bid, ...]) -> None:
        bids.add(self.db, self.record.id, new)
        self.has_changed = True
        if self.has_link:
            lead_s = self.pool.settings.bid_gate_minutes * MINUTE_S
            messages.queue_bids(self.db, self.record.id, new, self.now_s, gate_lead_s=lead_s)


def _daily(step: Step) -> Notes:
    situation = step.situation(DAILY_SPAN)
    if (fit := step.fit(step.now_s, situation)) and fit.accepted:
        situation = replace(situation, model=fit.parameters)
    tomorrow = calendar.next_auction_day(step.now_s)
    if step.now_s >= (gate_s := calendar.gate_s(tomorrow)):
        return (
            f"The gate for {tomorrow} closed at {format_time(gate_s)}: fit only, the order is unchanged.",
        )
    plan = controller.order(step.pool, step.memory, situation, step.now_s)
    step.alert(Job.DAILY, _OF_PLANS, plan.alerts)
    return step.keep(plan)


def _repeats(fit: FitRecord, last: FitRecord) -> bool:
    is_same = (fit.fitted_s, fit.hours, fit.parameters) == (last.fitted_s, last.hours, last.parameters)
    return is_same and (last.accepted or not fit.accepted)


def _hourly(step: Step) -> Notes:
    situation = step.situation(HOURLY_SPAN)
    missed_days = missed_gates.find(step.db, step.record, situation.purchased_kw, step.now_s)
    for day in missed_days:
        step.keep(Plan(purchased_kw=missed_gates.unbought_kw(day)))
        situation = step.situation(HOURLY_SPAN)
    plan = controller.replan(step.pool, step.memory, situation, step.now_s)
    notes = step.keep(plan)
    for day in missed_days:
        missed_gates.record(step.db, step.record, day, step.pool.settings.price_cap_eur_mwh, step.now_s)
    baseline_kw = controller.baseline_kw(step.pool, step.memory, situation, step.now_s)
    series.baselines.merge(step.db, step.record.id, {"baseline_kw": baseline_kw})
    wrong = (
        fault_checks.weather(step.db, step.record.id, step.pool, step.device_rows, situation, step.now_s)
        or []
    )
    step.alert(Job.HOURLY, [*_OF_PLANS, AlertKind.WEATHER_WRONG], [*plan.alerts, *wrong])
    # Each dispatch keeps the flags' alerts. This run's record names the flags that are new in the hour.
    own = controller.flags(step.pool, step.memory)
    stand = flags.store(step.db, step.record.id, step.device_rows, own, step.now_s)
    new = flags.conditions(step.db, step.record.id, sorted(own.keys() & stand), step.now_s - HOUR_S + 1)
    return (*notes, *(each.message for each in (*new, *wrong)))


def _bids(step: Step) -> Notes:
    plan = Plan()
    if not controller.why_no_bids(step.pool) and step.record.released_s is None:
        plan = controller.offer(step.pool, step.memory, step.situation(HOURLY_SPAN), step.now_s)
    step.alert(Job.BIDS, [AlertKind.BIDS_FAILED], plan.alerts)
    return step.keep(plan)


def _dispatch(step: Step) -> Notes:
    follow_schedules(step.db, step.record.id, step.pool, step.memory, step.device_rows, step.now_s)
    plan = series.plans.read(step.db, step.record.id, *DISPATCH_SPAN.around(step.now_s))
    activations = load_activations(step.db, step.record.id, step.now_s)
    dispatch = controller.dispatch(step.pool, step.memory, plan["reference_kw"], step.now_s, activations)
    step.has_changed |= schedules.issue(step.db, step.record.id, step.device_rows, dispatch.schedules) > 0
    step.add_history(dispatch.history)
    return _take_stock(step, dispatch.schedules)


def store_snapshot(
    step: Step, as_of_s: int, commanded: snapshot.Commanded
) -> tuple[Survey, dict[Flag, Bools], dict[str, Bools]]:
    """Store how the devices stood at a dispatch. Return that, their flags, and the causes."""
    db, pool_id, pool, rows, now_s = step.db, step.record.id, step.pool, step.device_rows, step.now_s
    seen, opted_out = survey(pool, step.memory, as_of_s), np.isin(rows, step.opted_out_rows)
    flagged = flags.store(
        db, pool_id, rows, controller.flags(pool, step.memory), now_s, seen.thermometer_moved
    )
    if seen.lacks_power.any():  # a new device has not had the time yet
        is_new = np.isin(rows, devices.enrolled_since(db, pool_id, now_s - NO_POWER_S))
        seen = seen._replace(lacks_power=seen.lacks_power & ~is_new)
    causes = steering.by_cause(seen, flagged, opted_out, step.record.released_s is not None)
    seen = seen._replace(clock_wrong=flagged.get(Flag.CLOCK_WRONG))
    snapshot.store(
        db,
        pool_id,
        pool,
        seen,
        rows,
        as_of_s,
        commanded=commanded,
        flagged=int(np.any(list(flagged.values()), axis=0).sum()),
        opted_out=int(opted_out.sum()),
        causes=causes,
    )
    return seen, flagged, causes


def _take_stock(step: Step, issued: Schedules) -> Notes:
    """Store how the devices stand after a dispatch, and keep the alerts about them."""
    db, pool_id, pool, rows, now_s = step.db, step.record.id, step.pool, step.device_rows, step.now_s
    issued_s = int(issued.issued_s)
    seen, flagged, causes = store_snapshot(step, issued_s, snapshot.Commanded.of(issued.in_force(issued_s)))
    stands, kinds = step.open_kinds(), [*fault_checks.OF_DEVICES, AlertKind.DEVICES_FLAGGED]
    found = [
        *fault_checks.gateways(db, pool_id, pool, seen, stands, now_s),
        *fault_checks.unsteered(causes, len(rows), stands),
        *fault_checks.comfort(db, pool_id, seen),
        *fault_checks.cap(pool, seen, stands),
        *flags.conditions(db, pool_id, flagged),
    ]
    if (wrong := fault_checks.weather(db, pool_id, pool, rows, None, now_s)) is not None:
        kinds, found = [*kinds, AlertKind.WEATHER_WRONG], [*found, *wrong]
    return step.alert(Job.DISPATCH, kinds, found)


def _settle(step: Step) -> Notes:
    end_s = floor_s(step.now_s, QUARTER_S)
    ledger.settle(step.db, step.record, step.unsettled_from_s, end_s)
    step.has_changed |= step.unsettled_from_s < end_s
    step.unsettled_from_s = end_s
    off_plan = fault_checks.tracking(step.db, step.record.id, step.pool, step.open_kinds(), step.now_s)
    return step.alert(Job.SETTLE, [AlertKind.OFF_PLAN], off_plan)


_JOBS: dict[Job, Callable[[Step], Notes]] = {
    Job.DAILY: _daily,
    Job.HOURLY: _hourly,
    Job.BIDS: _bids,
    Job.DISPATCH: _dispatch,
    Job.SETTLE: _settle,
}
