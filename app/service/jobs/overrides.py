"""An operator's overrides of the controller. Each change is dispatched before the reply."""

import logging
from datetime import date

from sqlalchemy import Connection

from app.core.alerts import AlertKind, Condition
from app.core.errors import ConflictError, InvalidInputError
from app.core.timegrid import MINUTE_S, floor_s, format_time
from app.core.trades import Direction
from app.market import calendar
from app.service.access.callers import Caller, device_for, pool_for, require_in_service
from app.service.jobs import runner, unstored_release
from app.service.runtime.context import Service
from app.service.runtime.pool_lock import controller_transaction, retry_when_busy
from app.service.runtime.values import shown
from app.service.trading import activations, withdrawals
from app.store import activations as stored
from app.store import alerts, opt_outs, pools, schedules, states
from app.store.activations import ActivationRecord, ActivationSpec
from app.store.database import BusyError, no_wait
from app.store.pools import PoolRecord

log = logging.getLogger(__name__)

TEST_MINUTES, LEAST_TEST_MINUTES, MOST_TEST_MINUTES = 15, 5, 120
RELEASED = Condition(
    AlertKind.RELEASED,
    "The pool is released: every device runs on its own thermostat. Until it is resumed, it follows no plan, "
    "makes no bids and delivers no activation.",
    source="operator",
)


@retry_when_busy
def opt_out(service: Service, caller: Caller, device_id: str, until: date | int) -> int:
    """Let a home run free until a time, or until a day begins in its zone. Return that time."""
    with controller_transaction(service) as db:
        device, now_s = device_for(db, caller, device_id), service.now_s(db)
        pool = pools.find(db, device.pool_id, for_change=True)
        assert pool is not None  # a device's pool is never deleted
        until_s = calendar.day_start_s(pool.zone, until) if isinstance(until, date) else until
        if device.retired_s is not None:
            raise ConflictError(f"the device {shown(device_id)} is retired, and runs free", field="device")
        if until_s <= now_s:
            cause = f"{format_time(until_s)} is not in the future: it is {format_time(now_s)} now"
            raise InvalidInputError(f"until: {cause}", field="until")
        _set_opt_out(service, db, pool.id, device.row_id, until_s)
        return until_s


@retry_when_busy
def opt_in(service: Service, caller: Caller, device_id: str) -> None:
    with controller_transaction(service) as db:
        device = device_for(db, caller, device_id)
        pools.find(db, device.pool_id, for_change=True)
        _set_opt_out(service, db, device.pool_id, device.row_id, None)


@retry_when_busy
def release(service: Service, caller: Caller, pool_id: str) -> PoolRecord:
    """Let every device run free until `resume`, retired ones too. It works even while dispatch fails."""
    with unstored_release.explained(service, pool_id), controller_transaction(service) as db:
        pool = pool_for(db, caller, pool_id, for_change=True)
        if pool.released_s is not None:
            return pool
        now_s = runner.interrupt_s(service, db, states.lock(db, pool_id))
        if not schedules.withdraw_retired(db, pool_id, now_s):
            require_in_service(pool)
        pool = pools.change(db, pool_id, released_s=now_s)
        if pool.retired_s is not None:
            return pool
        alerts.report(db, pool_id, now_s, RELEASED)
        withdrawals.follow(service, db, pool)
        try:
            with db.begin_nested(), no_wait(db):
                activations.dispatch(service, db, pool_id)
        except BusyError:
            raise
        except Exception as error:
            log.exception("The dispatch failed while %r was released", pool_id)
            schedules.withdraw_all(db, pool_id, now_s)
            message = f"The dispatch failed, so all schedules were withdrawn: {runner.described(error)}"
            alerts.report(
                db, pool_id, now_s, Condition(AlertKind.SCHEDULES_WITHDRAWN, message, source="operator")
            )
        return pool


@retry_when_busy
def resume(service: Service, caller: Caller, pool_id: str) -> PoolRecord:
    with controller_transaction(service) as db:
        pool = pool_for(db, caller, pool_id, for_change=True)
        if pool.released_s is not None:
            pool = pools.change(db, pool_id, released_s=None)
            alerts.close(db, pool_id, service.now_s(db), AlertKind.RELEASED)
            withdrawals.follow(service, db, pool)
            activations.dispatch(service, db, pool_id)
        return pool


@retry_when_busy
def send_test_activation(
    service: Service,
    caller: Caller,
    pool_id: str,
    *,
    power_kw: float,
    direction: Direction = Direction.UP,
    minutes: int = TEST_MINUTES,
) -> tuple[ActivationRecord, bool]:
    """Start an activation now, which nobody pays for. Return it, and whether it is new.

    A pool runs one test at a time. While it lasts, the same request is a repeat and any other replaces it.
    """
    if not LEAST_TEST_MINUTES <= minutes <= MOST_TEST_MINUTES:
        cause = f"a test lasts from {LEAST_TEST_MINUTES} to {MOST_TEST_MINUTES} minutes, not {minutes}"
        raise InvalidInputError(f"minutes: {cause}", field="minutes")
    if not 0 < power_kw < float("inf"):
        raise InvalidInputError(f"power_kw: must be a number above 0, not {power_kw:g}", field="power_kw")
    with controller_transaction(service) as db:
        pool_for(db, caller, pool_id)
        now_s = runner.interrupt_s(service, db, states.lock(db, pool_id))
        for each in _running(db, pool_id, now_s):
            its_minutes = (each.ordered_end_s - each.start_s) // MINUTE_S
            if (each.direction, each.power_kw, its_minutes) == (direction, power_kw, minutes):
                return each, False
        _stop_tests(db, pool_id, now_s)
        # It starts with the minute, or when the last test ended within it.
        minute_s = floor_s(now_s, MINUTE_S)
        recent = stored.tests(db, pool_id, ending_from_s=minute_s)
        start_s = max([minute_s, *(each.end_s for each in recent)])
        name = f"test-{pool_id}-{format_time(start_s)}-{direction}-{power_kw:g}kW-{minutes}min"
        namesakes = sum(each.id.startswith(name) for each in recent)
        spec = ActivationSpec(
            id=f"{name}-{namesakes + 1}" if namesakes else name,
            pool_id=pool_id,
            direction=direction,
            power_kw=power_kw,
            start_s=start_s,
            ordered_end_s=start_s + minutes * MINUTE_S,
            is_test=True,
        )
        return activations.accept_in(service, db, caller, spec)


@retry_when_busy
def stop_test_activation(service: Service, caller: Caller, pool_id: str) -> list[activations.Report]:
    """Cancel what is left of the pool's test. Return what was stopped, which is nothing if none ran."""
    with controller_transaction(service) as db:
        pool_for(db, caller, pool_id)
        now_s = runner.interrupt_s(service, db, states.lock(db, pool_id))
        if not (stopped := _stop_tests(db, pool_id, now_s)):
            return []
        activations.dispatch(service, db, pool_id)
        return activations.reports_of(db, stopped, now_s)


def _running(db: Connection, pool_id: str, now_s: int) -> list[ActivationRecord]:
    tests = stored.tests(db, pool_id, ending_from_s=now_s + 1)
    return [each for each in tests if each.cancelled_s is None]


def _stop_tests(db: Connection, pool_id: str, now_s: int) -> list[ActivationRecord]:
    return [
        stored.change(db, each.row_id, **activations.early_end(each, None, now_s))
        for each in _running(db, pool_id, now_s)
    ]


def _set_opt_out(
    service: Service, db: Connection, pool_id: str, device_row: int, until_s: int | None
) -> None:
    if opt_outs.until_s(db, device_row, service.now_s(db)) != until_s:
        opt_outs.put(db, pool_id, device_row, until_s)
        pools.change(db, pool_id)  # which also outdates the open FlexOffers
        activations.dispatch(service, db, pool_id)
