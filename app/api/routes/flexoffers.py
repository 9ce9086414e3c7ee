"""FlexOffers, and the schedules that are assigned to them."""

from typing import Annotated

from fastapi import Query, Request

from app.api.device_ids import unless_a_device_ends_in
from app.api.guard import BrpCaller, OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, AfterRow, Limit, Page, page_of
from app.api.schemas.common import QueryTime
from app.api.schemas.flexoffers import MessageOut, PartOut, ScheduleIn
from app.service.trading import assignments, flexoffers
from app.service.trading.flexoffers import DEFAULT_CONFIDENCE, LEAST_CONFIDENCE, MOST_CONFIDENCE

router = guarded_router("FlexOffers")

Confidence = Annotated[
    float, Query(ge=LEAST_CONFIDENCE, le=MOST_CONFIDENCE, description="Probability that its limits hold.")
]
Start = Annotated[QueryTime | None, Query(description="A quarter-hour; by default the first that is free.")]


@router.get("/devices/{device:path}/flexoffer")
@unless_a_device_ends_in("/flexoffer")
def get_device_offer(
    device: str,
    caller: OperatorCaller,
    service: Served,
    confidence: Confidence = DEFAULT_CONFIDENCE,
    start: Start = None,
) -> MessageOut:
    """Get a house's offer for 24 hours. Within a quarter-hour the same question gets the same offer."""
    return MessageOut.of(flexoffers.of_device(service, caller, device, confidence, start))


@router.get("/pools/{pool}/flexoffer")
def get_pool_offer(
    pool: str,
    caller: BrpCaller,
    service: Served,
    confidence: Confidence = DEFAULT_CONFIDENCE,
    start: Start = None,
) -> MessageOut:
    """Get a pool's offer for 24 hours. Within a quarter-hour the same question gets the same offer."""
    return MessageOut.of(flexoffers.of_pool(service, caller, pool, confidence, start))


@router.get("/flexoffers/{offer}")
def get_offer(offer: str, caller: BrpCaller, service: Served) -> MessageOut:
    """Read an offer as it stands, with its schedule and the energy measured so far."""
    return MessageOut.of(*assignments.read(service, caller, offer))


@router.put("/flexoffers/{offer}/schedule")
def put_schedule(offer: str, body: ScheduleIn, caller: BrpCaller, service: Served) -> MessageOut:
    """Assign a schedule. One outside the offer is refused, with the first quarter-hour at fault."""
    return MessageOut.of(assignments.assign(service, caller, offer, body.to_schedule()))


@router.delete("/flexoffers/{offer}/schedule")
def cancel_schedule(offer: str, caller: BrpCaller, service: Served) -> MessageOut:
    """Cancel what is left of a schedule."""
    return MessageOut.of(assignments.cancel(service, caller, offer))


@router.get("/flexoffers/{offer}/split")
def list_parts(
    offer: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[PartOut]:
    """List each device's part of a schedule. In each quarter-hour the parts add up to the schedule."""
    parts = assignments.parts(service, caller, offer, after=after, limit=limit + 1)
    return page_of(request, parts, limit, PartOut.of, lambda last: {"after": last.position})
