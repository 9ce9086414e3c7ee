"""Serves FlexOffers. Each is stored, so that a schedule is judged against the very offer that was served."""

import json
import uuid
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.control.flexoffers import make_offer
from app.core.errors import ConflictError, InvalidInputError, NotFoundError, TooLargeError
from app.core.pool import Pool
from app.core.series import Weather
from app.core.timegrid import (
    DAY_S,
    HOUR_S,
    MINUTE_S,
    QUARTER_S,
    SLOT_S,
    ceil_s,
    floor_s,
    format_time,
)
from app.kinds.offer_request import WEATHER_BACK_S, Map, Request
from app.learning.house.model import Status
from app.planning.flexoffers.offer import Offer
from app.service.access.callers import Caller, Role, device_for, pool_for, require_in_service, require_steered
from app.service.jobs import runner
from app.service.jobs.situation import load_activations
from app.service.jobs.steps import Step
from app.service.runtime import worker_selection
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.store import bids, device_flags, flexoffers, house_models, pools, series, states
from app.store.devices import positions_in
from app.store.flexoffers import OfferRecord
from app.store.pools import PoolRecord

DEFAULT_CONFIDENCE, LEAST_CONFIDENCE, MOST_CONFIDENCE = 0.95, 0.001, 0.999
MOST_OPEN = 50  # offers of one device or pool that wait for a schedule
_OPEN_S, _FURTHEST_S = 2 * QUARTER_S, 2 * DAY_S  # from the start of the present quarter-hour
_IDS = uuid.UUID("6d0b7f3e-52c1-4a8e-9f47-1c2e8b5a0d93")


@dataclass(frozen=True)
class ServedOffer:
    record: OfferRecord
    offer: Offer
    device_id: str | None
    state: str  # in the format's words

    @classmethod
    def of(cls, record: OfferRecord, device_id: str | None, now_s: int) -> "ServedOffer":
        offer = Offer.from_json(record.limits)
        if record.schedule_kwh is None:
            state = "offered" if now_s < record.assign_before_s else "invalid"
        else:
            state = "assigned" if now_s < record.end_s else "executed"
        return cls(record, offer, device_id, state if record.cancelled_s is None else "canceled")


def of_device(
    service: Service,
    caller: Caller,
    device_id: str,
    confidence: float = DEFAULT_CONFIDENCE,
    start_s: int | None = None,
) -> ServedOffer:
    """Return a device's offer. `ConflictError` says why it can make none."""
    with service.transaction() as db:
        device = device_for(db, caller, device_id)
    if device.retired_s is not None:
        raise ConflictError(f"the device {shown(device_id)} is retired", field="device")
    record, now_s = _serve(service, device.pool_id, device.row_id, confidence, start_s, map)
    return ServedOffer.of(record, device_id, now_s)


def of_pool(
    service: Service,
    caller: Caller,
    pool_id: str,
    confidence: float = DEFAULT_CONFIDENCE,
    start_s: int | None = None,
    map_groups: Map | None = None,
) -> ServedOffer:
    with service.transaction() as db:
        require_in_service(pool := pool_for(db, caller, pool_id))
    map_groups = map_groups or worker_selection.for_pool(service, pool.device_count).map
    record, now_s = _serve(service, pool_id, None, confidence, start_s, map_groups)
    return ServedOffer.of(record, None, now_s)


def find(db: Connection, caller: Caller, offer_id: str, now_s: int) -> ServedOffer:
    """An offer outside the key's reach looks unknown. A device's is for operators alone."""
    if record := flexoffers.find(db, offer_id):
        if record.device_row is None and caller.reaches_pool(record.pool_id):
            return _as_it_stands(db, record, None, now_s)
        if record.device_row is not None and caller.role is Role.OPERATOR:
            device_id = flexoffers.device_ids(db, [record.device_row])[record.device_row]
            if caller.reaches_device(device_id, record.pool_id):
                return _as_it_stands(db, record, device_id, now_s)
    raise NotFoundError(f"unknown offer {shown(offer_id)}; an unused one is kept for an hour", field="id")


def _as_it_stands(db: Connection, record: OfferRecord, device_id: str | None, now_s: int) -> ServedOffer:
    """An open offer is void once it is out of date, as after a release or a retirement."""
    served, pool = ServedOffer.of(record, device_id, now_s), pools.find(db, record.pool_id)
    if served.state == "offered" and pool and basis(db, pool, record.device_row) != record.basis:
        return replace(served, state="invalid")
    return served


def hold(service: Service, db: Connection, pool_id: str) -> Step:
    step = runner.open_interrupt(service, db, pool_id, states.lock(db, pool_id))
    if step is None:
        raise ConflictError(f"the pool {shown(pool_id)} has no devices in service", field="pool")
    return step


def basis(db: Connection, pool: PoolRecord, device_row: int | None) -> str:
    """Return a version that changes when the offer's devices change, or get a schedule."""
    return f"{pool.version}.{flexoffers.bookings(db, pool.id, device_row).changes}"


def promised_until_s(step: Step, device_row: int | None) -> int:
    """Return the end of what is sold already. One device's schedule is made up for by the others."""
    db, pool_id, now_s = step.db, step.record.id, step.now_s
    ends_s = [flexoffers.bookings(db, pool_id, device_row).until_s]
    if device_row is None:
        ends_s += [bid.end_s for bid in bids.not_over(db, pool_id, now_s)]
        ends_s += [activation.end_s for activation in load_activations(db, pool_id, now_s)]
    return ceil_s(max(ends_s), QUARTER_S)


def _serve(
    service: Service, pool_id: str, device_row: int | None, confidence: float, start_s: int | None, map_: Map
) -> tuple[OfferRecord, int]:
    if not LEAST_CONFIDENCE <= confidence <= MOST_CONFIDENCE:
        cause = f"{confidence:g} is not a probability from {LEAST_CONFIDENCE} to {MOST_CONFIDENCE}"
        raise InvalidInputError(f"confidence: {cause}", field="confidence")
    with service.transaction() as db:
        step = hold(service, db, pool_id)
        require_steered(step.record)
        now_s, quarter_s = step.now_s, floor_s(step.now_s, QUARTER_S)
        start_s, made_on = _start_s(step, device_row, start_s), basis(db, step.record, device_row)
        offer_id = str(
            uuid.uuid5(_IDS, json.dumps([pool_id, device_row, quarter_s, start_s, confidence, made_on]))
        )
        if earlier := flexoffers.find(db, offer_id):
            return earlier, now_s
        if flexoffers.count_open(db, pool_id, device_row, now_s) >= MOST_OPEN:
            raise TooLargeError(
                f"{MOST_OPEN} offers are open, which is the limit; each ends within 30 minutes"
            )
        request = _request(step, device_row, start_s, confidence)

    # No lock is held while the houses are simulated, so dispatch goes on.
    made = make_offer(step.pool, step.memory, request, map_)
    rows = slice(None) if request.device is None else [request.device]
    record = OfferRecord(
        id=offer_id,
        pool_id=pool_id,
        device_row=device_row,
        confidence=confidence,
        created_s=now_s,
        assign_before_s=min(quarter_s + _OPEN_S, start_s - SLOT_S),
        start_s=start_s,
        end_s=start_s + DAY_S,
        basis=made_on,
        devices=len(made.most_kwh),
        modelled=made.modelled,
        limits=made.offer.to_json(),
    )
    with service.transaction() as db:
        pool = pools.find(db, pool_id)
        if (
            pool
            and not np.isin(step.device_rows[rows], runner.load_pool(service, db, pool).device_rows).all()
        ):
            # It may be erased by now, and nothing of it may be stored.
            raise ConflictError("a device was retired while the offer was made; ask again")
        flexoffers.forget_unused(db, pool_id, expired_before_s=now_s - HOUR_S)
        flexoffers.add(db, record, np.column_stack([step.device_rows[rows], made.bounds_kwh, made.most_kwh]))
        return flexoffers.find(db, offer_id) or record, now_s


def _start_s(step: Step, device_row: int | None, asked_s: int | None) -> int:
    quarter_s, free_s = floor_s(step.now_s, QUARTER_S), promised_until_s(step, device_row)
    first_s, last_s = quarter_s + _OPEN_S, quarter_s + _FURTHEST_S
    if asked_s is not None and (asked_s % QUARTER_S or not first_s <= asked_s <= last_s):
        cause = f"must be a quarter-hour from {format_time(first_s)} to {format_time(last_s)}"
        raise InvalidInputError(f"start: {cause}", field="start")
    if free_s > (asked_s or last_s):
        cause = f"the flexibility is sold until {format_time(free_s)}, in a schedule, a bid or an activation"
        raise ConflictError(f"start: {cause}", field="start")
    return asked_s or max(first_s + QUARTER_S, free_s, 0 if device_row else _past_bids_s(step.pool, first_s))


def _past_bids_s(pool: Pool, time_s: int) -> int:
    """Return the end of the last hour that the pool may have bid for by `time_s`."""
    if controller.why_no_bids(pool):
        return 0
    return ceil_s(time_s + pool.settings.bid_gate_minutes * MINUTE_S, HOUR_S) + HOUR_S


def _request(step: Step, device_row: int | None, start_s: int, confidence: float) -> Request:
    db, pool_id, quarter_s = step.db, step.record.id, floor_s(step.now_s, QUARTER_S)
    rows = step.device_rows if device_row is None else np.array([device_row])
    models, flagged = house_models.load(db, rows), device_flags.flagged(db, pool_id, rows)
    opted_out = np.isin(rows, step.opted_out_rows)
    request = Request(
        models=replace(models, status=np.where(flagged | opted_out, Status.TOO_UNCERTAIN, models.status)),
        weather=Weather(**series.weather.read(db, pool_id, quarter_s - WEATHER_BACK_S, start_s + DAY_S)),
        lead_kw=series.plans.read(db, pool_id, quarter_s, start_s)["reference_kw"],
        now_s=step.now_s,
        start_s=start_s,
        confidence=confidence,
    )
    if device_row is None:
        return request
    if opted_out[0]:
        raise ConflictError("device: the home has opted out", field="device")
    if flagged[0]:
        flags = ", ".join(device_flags.of_device(db, device_row))
        raise ConflictError(f"device: it cannot be counted on while it is flagged ({flags})", field="device")
    if (position := int(positions_in(step.device_rows, rows)[0])) < 0:
        raise ConflictError("device: it is retired", field="device")
    own_kw = flexoffers.assigned_kw(db, pool_id, device_row, after_s=quarter_s)
    return replace(request, device=position, own_lead_kw=own_kw)
