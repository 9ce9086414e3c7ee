"""Day-ahead orders, their results, and the outbox to the BRP."""

from fastapi import Request

from app.api.guard import BrpCaller, OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, AfterRow, Limit, Page, page_of
from app.api.schemas.common import Day
from app.api.schemas.orders import MessageOut, OrderOut, ResultIn
from app.core.errors import InvalidInputError
from app.service.trading import link, orders
from app.store.outbox import MessageState

router = guarded_router("orders and the link")


@router.get("/pools/{pool}/orders")
def get_order(
    pool: str, caller: BrpCaller, service: Served, day: Day | None = None, auction_day: Day | None = None
) -> OrderOut:
    """Read an auction day's order, and what cleared. Either parameter names it; the default is tomorrow."""
    if day and auction_day and day != auction_day:
        raise InvalidInputError(
            "auction_day: it differs from day; give only one of them", field="auction_day"
        )
    return OrderOut.of(orders.read(service, caller, pool, auction_day or day))


@router.put("/pools/{pool}/orders/{day}/result")
def put_result(pool: str, day: Day, body: ResultIn, caller: BrpCaller, service: Served) -> OrderOut:
    """Say what was bought, after the gate. It replaces any earlier result; plan and ledger follow at once."""
    return OrderOut.of(
        orders.set_result(service, caller, pool, day, block=body.block, power_kw=body.power_kw)
    )


@router.get("/pools/{pool}/outbox")
def list_messages(
    pool: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    state: MessageState | None = None,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[MessageOut]:
    """List a pool's messages to the BRP, newest first."""
    messages = link.page(service, caller, pool, state=state, after=after or None, limit=limit + 1)
    return page_of(request, messages, limit, MessageOut.of, lambda last: {"after": last.row_id})
