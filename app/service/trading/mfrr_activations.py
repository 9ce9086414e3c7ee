"""Carries out a Nordic mFRR activation document, series by series, and answers it."""

from dataclasses import dataclass

from sqlalchemy import Connection

from app.core.alerts import AlertKind, Condition
from app.core.errors import ConflictError, ForbiddenError, InvalidInputError
from app.feeds.mfrr import replies
from app.feeds.mfrr.markets import without_scheme
from app.feeds.mfrr.request import ActivationRequest, OrderedSeries, RejectedDocumentError
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.service.trading import mfrr_revisions
from app.store import alerts, bids, pools
from app.store.activations import ActivationRecord, ActivationSpec


@dataclass(frozen=True)
class Outcome:
    series: OrderedSeries
    record: ActivationRecord | None = None
    is_new: bool = False
    refusal: str | None = None


@dataclass(frozen=True)
class Answer:
    acknowledgement: str
    response: str
    outcomes: list[Outcome]


def answer(service: Service, caller: Caller, request: ActivationRequest, pool_id: str | None) -> Answer:
    """`pool_id` takes the series that name no known bid or resource."""
    if pool_id is not None:
        with service.transaction() as db:
            pool_for(db, caller, pool_id)
    outcomes = [_carry_out(service, caller, request, series, pool_id) for series in request.series]
    refusals = {each.series.id: each.refusal for each in outcomes if each.refusal}
    with service.transaction() as db:
        now_s = service.now_s(db)
    acknowledgement = replies.write_acceptance(request.envelope, now_s)
    return Answer(acknowledgement, replies.write_response(request, refusals, now_s), outcomes)


def rejection(service: Service, error: RejectedDocumentError) -> str:
    with service.transaction() as db:
        return replies.write_rejection(error, service.now_s(db))


def _carry_out(
    service: Service, caller: Caller, request: ActivationRequest, series: OrderedSeries, named: str | None
) -> Outcome:
    if series.is_heartbeat or series.span is None:
        return Outcome(series)
    pool_id = None
    try:
        with service.transaction() as db:
            bidder = bids.pool_of(db, series.id)
            if bidder is not None and not caller.reaches_pool(bidder):
                raise ForbiddenError("the bid is outside this key's scope")
            pool_id = bidder or _pool_of_unknown_bid(db, caller, series, named)
        spec = ActivationSpec(
            id=f"{request.order_id}:{series.id}",
            pool_id=pool_id,
            direction=series.direction,
            power_kw=round(series.power_mw * 1000, 3),
            start_s=series.span.start_s,
            ordered_end_s=series.span.end_s,
            bid_id=series.id if bidder else None,
        )
        return Outcome(series, *mfrr_revisions.apply(service, caller, spec, request.order_revision))
    except (ConflictError, ForbiddenError, InvalidInputError) as error:
        if pool_id is not None:
            ordered = f"order {shown(request.order_id)}, series {shown(series.id)}"
            # The provider is liable for an order that it declines, so the operator must hear of it.
            message = f"The TSO's {ordered}, was answered as unavailable: {error}"
            refused = Condition(AlertKind.ACTIVATION_REFUSED, message, ordered, "mfrr")
            with service.transaction() as db:
                alerts.report(db, pool_id, service.now_s(db), refused)
        return Outcome(series, refusal=str(error))


def _pool_of_unknown_bid(db: Connection, caller: Caller, series: OrderedSeries, named: str | None) -> str:
    resource = series.resource and series.resource.value
    resources = {
        pool.id: without_scheme(pool.settings.get("mfrr_resource", ""))
        for pool in pools.running(db)
        if caller.reaches_pool(pool.id)
    }
    matching = [pool_id for pool_id, code in resources.items() if code == resource]
    if len(matching) == 1:
        return matching[0]
    if named is not None:
        return named
    if len(resources) == 1:
        [(only, code)] = resources.items()
        if not (code and resource):  # or else the order is for another resource
            return only
    found = "several pools have" if matching else "no pool with devices has"
    cause = f"{found} the resource {shown(resource)} as mfrr_resource" if resource else "it names no resource"
    raise InvalidInputError(f"the bid is unknown, and {cause}; name the pool with ?pool=")
