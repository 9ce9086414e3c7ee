"""Reading a day-ahead order, and taking its result from the BRP."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection

from app.control.timetable import Job
from app.core.errors import ConflictError, InvalidInputError, NotFoundError
from app.core.timegrid import format_time
from app.core.trades import Order
from app.market import calendar
from app.service.access.callers import Caller, pool_for
from app.service.jobs import runner
from app.service.runtime.context import Service
from app.service.runtime.pool_lock import controller_transaction, retry_when_busy
from app.service.trading import clearing
from app.store import orders, states
from app.store.orders import OrderRecord, OrderState, Outcome


def read(service: Service, caller: Caller, pool_id: str, day: date | None) -> OrderRecord:
    """The default day is the auction's tomorrow."""
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        return _order_for(db, pool_id, day or calendar.next_auction_day(service.now_s(db)))


@retry_when_busy
def set_result(
    service: Service,
    caller: Caller,
    pool_id: str,
    day: date,
    *,
    block: int | None,
    power_kw: Sequence[float] | None,
) -> OrderRecord:
    """Take a block, or volumes, or with neither nothing. It replaces any earlier result."""
    with controller_transaction(service) as db:
        pool = pool_for(db, caller, pool_id)
        state = states.lock(db, pool_id)
        record, now_s = _order_for(db, pool_id, day), service.now_s(db)
        if now_s < record.gate_s:
            cause = f"the gate for {day} closes at {format_time(record.gate_s)}, so there is no result yet"
            raise ConflictError(f"day: {cause}", field="day")
        outcome = _outcome(record.order, block, power_kw)
        if outcome == record.outcome:
            return record
        clearing.book(db, pool, record, outcome, now_s)
        if now_s < record.order.end_s and (step := runner.open_interrupt(service, db, pool_id, state)):
            step.run(Job.HOURLY)
            step.save()
        return _order_for(db, pool_id, day)


def _order_for(db: Connection, pool_id: str, day: date) -> OrderRecord:
    record = orders.find(db, pool_id, day)
    if record is None:
        raise NotFoundError(f"day: the pool has no order for {day}", field="day")
    return record


def _outcome(order: Order, block: int | None, power_kw: Sequence[float] | None) -> Outcome:
    if power_kw is None:
        if block is not None and block >= len(order.blocks):
            raise InvalidInputError(
                f"block: the order has blocks 0 to {len(order.blocks) - 1}", field="block"
            )
        return clearing.whole_block(order, block, Outcome(OrderState.CLEARED, "brp"))
    if len(power_kw) != (quarters := len(order.blocks[0].power_kw)):
        cause = f"{order.day} has {quarters} quarter-hours, and the list has {len(power_kw)} values"
        raise InvalidInputError(f"power_kw: {cause}", field="power_kw")
    return Outcome(OrderState.CLEARED if any(power_kw) else OrderState.REJECTED, "brp", None, list(power_kw))
