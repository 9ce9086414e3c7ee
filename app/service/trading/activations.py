"""Activations are interrupts: each change is stored and dispatched in one transaction, before the reply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.control.timetable import Job
from app.core.errors import ConflictError, InvalidInputError, NotFoundError
from app.core.records import HOURLY_SPAN
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S, ceil_s, floor_s, format_time
from app.core.trades import Activation
from app.service.access.callers import Caller, pool_for, require_in_service, require_steered
from app.service.jobs import runner
from app.service.jobs.steps import Step
from app.service.runtime.context import Service
from app.service.runtime.pool_lock import controller_transaction, retry_when_busy
from app.service.runtime.values import shown
from app.service.settlement import ledger
from app.service.settlement.delivery import Delivery
from app.store import activations, bids, rollups, series, states
from app.store.activations import ActivationRecord, ActivationSpec
from app.store.database import lock

_FIELDS = {"pool_id": "pool", "start_s": "start", "ordered_end_s": "end", "bid_id": "bid"}
_ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class Report:
    """An activation as it stands."""

    record: ActivationRecord
    state: str
    requested_mwh: float
    delivered_mwh: float  # NaN until all of it is measured


@retry_when_busy
def accept(service: Service, caller: Caller, spec: ActivationSpec) -> tuple[ActivationRecord, bool]:
    """Return the activation, and whether it is new."""
    with controller_transaction(service) as db:
        return accept_in(service, db, caller, spec)


def accept_in(
    service: Service, db: Connection, caller: Caller, spec: ActivationSpec, *, not_before_s: int = 0
) -> tuple[ActivationRecord, bool]:
    """As `accept`, with the controller's lock held. The part before `not_before_s` is cut off."""
    pool = pool_for(db, caller, spec.pool_id)
    lock(db, f"activation {spec.id}")
    ordered_start_s, spec = spec.start_s, replace(spec, start_s=max(spec.start_s, not_before_s))
    if earlier := _earlier(db, caller, spec):
        return earlier, False
    require_in_service(pool)
    step = runner.open_interrupt(service, db, pool.id, states.lock(db, pool.id))
    if step is None:
        raise ConflictError(f"the pool {shown(pool.id)} has no devices to activate", field="pool")
    require_steered(step.record)
    step.is_urgent = True
    activation = Activation(spec.direction, spec.power_kw, spec.start_s, spec.ordered_end_s)
    expected_kw = _assess(step, activation)
    if spec.start_s < step.now_s - DAY_S:
        _refuse("start", "the activation starts more than 24 hours ago")
    if spec.bid_id is not None:
        _check_bid(db, pool.id, spec.bid_id, activation, ordered_start_s)
    record = activations.add(db, spec, now_s=step.now_s, expected_kw=expected_kw)
    step.run(Job.DISPATCH)
    step.save()
    ledger.correct(db, pool, floor_s(spec.start_s, QUARTER_S), floor_s(step.now_s, QUARTER_S))
    return record, True


@retry_when_busy
def end_early(
    service: Service, caller: Caller, activation_id: str, pool_id: str | None, *, end_s: int | None
) -> Report:
    """Shorten an activation to `end_s`, or with None cancel it. It never ends before now."""
    with controller_transaction(service) as db:
        pool_id = _find(db, caller, activation_id, pool_id).pool_id
        state = states.lock(db, pool_id)
        record, now_s = _find(db, caller, activation_id, pool_id), runner.interrupt_s(service, db, state)
        if change := early_end(record, end_s, now_s):
            record = activations.change(db, record.row_id, **change)
            dispatch(service, db, pool_id)
        return reports_of(db, [record], now_s)[0]


def dispatch(service: Service, db: Connection, pool_id: str) -> None:
    if step := runner.open_interrupt(service, db, pool_id, states.lock(db, pool_id)):
        step.is_urgent = True
        step.run(Job.DISPATCH)
        step.save()


def read(service: Service, caller: Caller, activation_id: str, pool_id: str | None) -> Report:
    with service.transaction() as db:
        return reports_of(db, [_find(db, caller, activation_id, pool_id)], service.now_s(db))[0]


def page(service: Service, caller: Caller, pool_id: str, *, after_id: str | None, limit: int) -> list[Report]:
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        records = activations.page(db, pool_id, after_id=after_id, limit=limit)
        return reports_of(db, records, service.now_s(db)) if records else []


def _reached(db: Connection, caller: Caller, activation_id: str) -> list[ActivationRecord]:
    """An id that is used only in pools outside the key's scope looks unused."""
    return [each for each in activations.with_id(db, activation_id) if caller.reaches_pool(each.pool_id)]


def _earlier(db: Connection, caller: Caller, spec: ActivationSpec) -> ActivationRecord | None:
    earlier = min(_reached(db, caller, spec.id), key=lambda each: each.pool_id != spec.pool_id, default=None)
    if earlier and (differences := earlier.differences(spec)):
        cause = f"exists with another {' and '.join(_FIELDS.get(name, name) for name in differences)}"
        raise ConflictError(f"id: the activation {shown(spec.id)} {cause}", field="id")
    return earlier


def _find(db: Connection, caller: Caller, activation_id: str, pool_id: str | None) -> ActivationRecord:
    if pool_id is not None:
        caller.require_pool(pool_id)
    found = [each for each in _reached(db, caller, activation_id) if pool_id in (None, each.pool_id)]
    if not found:
        raise NotFoundError(f"unknown activation {shown(activation_id)}", field="id")
    if len(found) > 1:
        cause = f"several pools have an activation {shown(activation_id)}; name one with ?pool="
        raise ConflictError(f"pool: {cause}", field="pool")
    return found[0]


def _assess(step: Step, activation: Activation) -> float:
    step.observe()
    situation = step.situation(HOURLY_SPAN)
    if np.isnan(situation.reference_kw.at(step.now_s + SLOT_S)):
        # Delivery is measured from the schedule, which a pool lacks before its first tick.
        step.run(Job.HOURLY)
        situation = step.situation(HOURLY_SPAN)
    return controller.assess(step.pool, step.memory, situation, activation, step.now_s)


def _check_bid(
    db: Connection, pool_id: str, bid_id: str, activation: Activation, ordered_start_s: int
) -> None:
    bid = bids.find(db, pool_id, bid_id)
    if bid is None:
        _refuse("bid", f"the pool {shown(pool_id)} has no bid {shown(bid_id)}")
    if (withdrawn_s := bids.withdrawn_s(db, bid_id)) is not None:
        raise ConflictError(f"bid: it was withdrawn at {format_time(withdrawn_s)}", field="bid")
    if bid.direction is not activation.direction:
        _refuse("direction", f"the bid is for {bid.direction}")
    if not bid.start_s <= ordered_start_s < bid.end_s:
        _refuse("start", f"the bid is for the quarter-hour from {format_time(bid.start_s)}")
    if activation.end_s > bid.end_s + QUARTER_S:
        _refuse("end", f"an activation of this bid ends by {format_time(bid.end_s + QUARTER_S)}")
    others = activations.on_bid(db, pool_id, bid_id, ending_after_s=activation.start_s)
    moments_s = {max(each.start_s, activation.start_s) for each in others if each.start_s < activation.end_s}
    taken_kw = max(
        (sum(each.power_kw for each in others if each.start_s <= at_s < each.end_s) for at_s in moments_s),
        default=0.0,
    )
    if activation.power_kw + taken_kw > bid.power_kw + _ROUNDING_KW:
        _refuse("power_kw", f"the bid is for {bid.power_kw:,g} kW, of which {taken_kw:,g} kW is activated")


def early_end(record: ActivationRecord, end_s: int | None, now_s: int) -> dict[str, int]:
    """Return the columns to change; none for a repeat."""
    if record.cancelled_s is not None if end_s is None else end_s in (record.end_s, record.shortened_to_s):
        return {}
    if record.cancelled_s is not None:
        raise ConflictError(f"the activation was cancelled at {format_time(record.cancelled_s)}", field="id")
    if record.end_s <= now_s:
        raise ConflictError(f"the activation is over: it ended at {format_time(record.end_s)}", field="id")
    if end_s is None:
        return {"end_s": max(record.start_s, now_s), "cancelled_s": now_s}
    if end_s > record.end_s:
        _refuse("end", f"the activation ends at {format_time(record.end_s)}, and can only be shortened")
    if end_s <= record.start_s:
        _refuse("end", "is not after the activation's start; DELETE cancels it")
    return {"end_s": max(end_s, now_s), "shortened_to_s": end_s}


def reports_of(db: Connection, records: Sequence[ActivationRecord], now_s: int) -> list[Report]:
    pool_id = records[0].pool_id
    start_s = floor_s(min(each.start_s for each in records), QUARTER_S)
    end_s = ceil_s(max(each.end_s for each in records), QUARTER_S)
    measured_kw = rollups.read(db, pool_id, start_s, end_s).measured_kw(start_s, end_s)
    measured_kw[np.arange(start_s, end_s, QUARTER_S) + QUARTER_S > now_s] = np.nan
    scheduled_kw = series.plans.read(db, pool_id, start_s, end_s)["reference_kw"]
    delivery = Delivery.of(activations.touching(db, pool_id, start_s, end_s), scheduled_kw, measured_kw)
    return [
        Report(
            each,
            _state(each, now_s),
            requested_mwh=each.power_kw * (each.end_s - each.start_s) / HOUR_S / 1000,
            delivered_mwh=delivery.share_mwh(each.in_force),
        )
        for each in records
    ]


def _state(record: ActivationRecord, now_s: int) -> str:
    if record.cancelled_s is not None:
        return "cancelled"
    return "scheduled" if now_s < record.start_s else "active" if now_s < record.end_s else "over"


def _refuse(field: str, cause: str) -> NoReturn:
    raise InvalidInputError(f"{field}: {cause}", field=field)
