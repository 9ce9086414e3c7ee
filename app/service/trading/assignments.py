"""Schedules that are assigned to FlexOffers: accepted or refused, split, cancelled and measured."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.control.timetable import Job
from app.core.arrays import Floats
from app.core.errors import ConflictError, InvalidInputError
from app.core.rollup import ratio
from app.core.series import Series
from app.core.timegrid import DAY_S, QUARTER_H, QUARTER_S, SLOT_S, ceil_s, format_time
from app.dispatch import history
from app.planning.flexoffers.offer import SLICES
from app.planning.flexoffers.split import split
from app.service.access.callers import Caller
from app.service.gateways import counted_power
from app.service.jobs import runner
from app.service.jobs.steps import Step
from app.service.runtime.context import Service
from app.service.runtime.pool_lock import controller_transaction, retry_when_busy
from app.service.trading import withdrawals
from app.service.trading.flexoffers import ServedOffer, find, hold, promised_until_s
from app.store import flexoffers, pools, rollups, series, states
from app.store.flexoffers import OfferRecord
from app.store.personal_data import ERASED

_MOST_READINGS = DAY_S  # of one device in a day


@dataclass(frozen=True)
class Schedule:
    """Slices of whole quarter-hours. A longer slice's energy is spread evenly."""

    start_s: int
    quarters: list[int]
    energy_kwh: list[float]


class Part(NamedTuple):
    position: int
    device_id: str
    energy_kwh: Floats


def assign(service: Service, caller: Caller, offer_id: str, schedule: Schedule) -> ServedOffer:
    """Accept a schedule, or refuse it with the cause. The same one again changes nothing."""
    with service.transaction() as db:
        step, served = _hold_offer(service, db, caller, offer_id)
        record, schedule_kwh = served.record, _by_quarter_kwh(schedule, served.record)
        if record.schedule_kwh is not None:
            if record.cancelled_s is None and np.array_equal(record.schedule_kwh, schedule_kwh):
                return served
            what = "another schedule" if record.cancelled_s is None else "had a schedule, which was cancelled"
            raise ConflictError(f"id: the offer has {what}; ask for a new offer", field="id")
        _require_open(step, served)
        if fault := served.offer.fault_of(schedule_kwh):
            when = format_time(record.start_s + fault[0] * QUARTER_S)
            raise InvalidInputError(
                f"scheduleSlices: in the quarter-hour from {when}, {fault[1]}", field="scheduleSlices"
            )
        flexoffers.change(db, offer_id, schedule_kwh=schedule_kwh.tolist())
        if record.device_row is None:
            reference_kw = Series(record.start_s, schedule_kwh / QUARTER_H)
            series.plans.merge(db, record.pool_id, {"reference_kw": reference_kw})
        return find(db, caller, offer_id, step.now_s)


@retry_when_busy
def cancel(service: Service, caller: Caller, offer_id: str) -> ServedOffer:
    """End a schedule at the first quarter-hour for which no commands have gone out."""
    with controller_transaction(service) as db:
        pool_id = find(db, caller, offer_id, 0).record.pool_id
        state = states.lock(db, pool_id)
        now_s = runner.interrupt_s(service, db, state)
        served = find(db, caller, offer_id, now_s)
        if served.state == "canceled":
            return served
        if served.state != "assigned":
            raise ConflictError(
                f"id: the offer is {served.state}, so it has no schedule to cancel", field="id"
            )
        record = served.record
        end_s = int(np.clip(ceil_s(now_s + SLOT_S + 1, QUARTER_S), record.start_s, record.end_s))
        flexoffers.change(db, offer_id, cancelled_s=now_s, end_s=end_s)
        if record.device_row is None and (step := runner.open_interrupt(service, db, pool_id, state)):
            step.run(Job.HOURLY)
            step.save()
        if pool := pools.find(db, pool_id):
            withdrawals.follow(service, db, pool)
        return find(db, caller, offer_id, now_s)


def read(service: Service, caller: Caller, offer_id: str) -> tuple[ServedOffer, Floats]:
    """Return an offer, and the energy used in each slice: NaN until it is over and measured."""
    with service.transaction() as db:
        now_s = service.now_s(db)
        served = find(db, caller, offer_id, now_s)
        start_s = served.record.start_s
        used_kwh = _measured_kw(db, served.record, start_s, start_s + DAY_S) * QUARTER_H
    used_kwh[max(now_s - start_s, 0) // QUARTER_S :] = np.nan
    return served, used_kwh


def parts(service: Service, caller: Caller, offer_id: str, *, after: int, limit: int) -> list[Part]:
    """Return each device's part of a schedule, in the order of enrolment."""
    with service.transaction() as db:
        record = find(db, caller, offer_id, service.now_s(db)).record
        if record.schedule_kwh is None:
            raise ConflictError("id: the offer has no schedule to split", field="id")
        shares, rows = flexoffers.shares(db, record), slice(after, min(after + limit, record.devices))
        device_rows = shares[rows, 0].astype(np.int64).tolist()
        ids = flexoffers.device_ids(db, device_rows)
    schedules_kwh = split(np.array(record.schedule_kwh), shares[:, 1:3], shares[:, 3]).schedules_kwh(rows)
    return [
        Part(after + at + 1, ids.get(row, ERASED), schedules_kwh[at]) for at, row in enumerate(device_rows)
    ]


def _hold_offer(service: Service, db: Connection, caller: Caller, offer_id: str) -> tuple[Step, ServedOffer]:
    step = hold(service, db, find(db, caller, offer_id, 0).record.pool_id)
    return step, find(db, caller, offer_id, step.now_s)  # as it is now that the lock is held


def _by_quarter_kwh(schedule: Schedule, record: OfferRecord) -> Floats:
    if schedule.start_s != record.start_s:
        raise InvalidInputError(
            f"startTime: the offer starts at {format_time(record.start_s)}", field="startTime"
        )
    if (quarters := sum(schedule.quarters)) != SLICES:
        cause = f"they last {quarters} quarter-hours, and the offer {SLICES}"
        raise InvalidInputError(f"scheduleSlices: {cause}", field="scheduleSlices")
    return np.repeat(np.divide(schedule.energy_kwh, schedule.quarters), schedule.quarters)


def _require_open(step: Step, served: ServedOffer) -> None:
    record = served.record
    if served.offer.is_empty:
        cause = f"is empty: no energy is feasible with a probability of {record.confidence:g}"
    elif step.now_s >= record.assign_before_s:
        cause = f"closed at {format_time(record.assign_before_s)}"
    elif served.state != "offered":
        cause = "is out of date: the pool, its devices or their schedules have changed since it was made"
    elif (until_s := promised_until_s(step, record.device_row)) > record.start_s:
        cause = f"is out of date: bids or activations have taken the time until {format_time(until_s)}"
    else:
        return
    raise ConflictError(f"id: the offer {cause}; ask for a new one", field="id")


def _measured_kw(db: Connection, record: OfferRecord, start_s: int, end_s: int) -> Floats:
    if record.device_row is None:
        return rollups.read(db, record.pool_id, start_s, end_s).measured_kw(start_s, end_s)
    rows = np.array([record.device_row])
    batch = counted_power.read(db, rows, from_s=start_s + 1, to_s=end_s + 1, limit=_MOST_READINGS)
    if not len(batch := batch.take(~np.isnan(batch.column("power_kw")))):
        return np.full(SLICES, np.nan)
    period_s = history.periods_s(batch.device_row, batch.time_s)
    first_s, sums = history.integrate(batch.time_s, period_s, [batch.column("power_kw"), np.ones(len(batch))])
    return Series(first_s, ratio(sums[:, 0], sums[:, 1])).window(start_s, start_s + SLICES * QUARTER_S)
