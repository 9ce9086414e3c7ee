"""Regulating bids and activations."""

from typing import Annotated

from fastapi import Query, Request, Response

from app.api.csv_reply import ALSO_CSV, WantsCsv
from app.api.exports import bids_csv
from app.api.files import also_takes_file
from app.api.guard import BrpCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, Limit, Page, page_of
from app.api.routes import mfrr
from app.api.schemas.regulation import AcceptedOut, ActivationChange, ActivationIn, ActivationOut, BidsOut
from app.service.trading import activations, bids

router = guarded_router("regulating power")

InPool = Annotated[str | None, Query(description="Needed only if the key reaches two pools with this id.")]


@router.get("/pools/{pool}/bids", response_model=BidsOut, responses=ALSO_CSV)
def get_bids(pool: str, caller: BrpCaller, service: Served, wants_csv: WantsCsv) -> BidsOut | Response:
    """List the bids that are not yet over. One can be withdrawn, but not changed; they add up."""
    offer = bids.standing(service, caller, pool)
    return bids_csv(pool, offer) if wants_csv else BidsOut.of(offer)


@router.post(
    "/activations", status_code=201, responses={200: {"model": AcceptedOut, "description": "It was there."}}
)
@also_takes_file(mfrr.answer_document, media_types=(mfrr.XML,), parameters=mfrr.DOCUMENT_PARAMETERS)
def post_activation(
    body: ActivationIn, caller: BrpCaller, service: Served, response: Response
) -> AcceptedOut:
    """Activate regulating power. New schedules are ready by the time of the reply.

    The same body again gets the same reply and changes nothing; the same `id` with another is a conflict.
    A Nordic mFRR `Activation_MarketDocument` is taken too, and gets its acknowledgement and response.
    """
    record, is_new = activations.accept(service, caller, body.to_spec())
    response.status_code = 201 if is_new else 200
    return AcceptedOut.of(record)


@router.get("/pools/{pool}/activations")
def list_activations(
    pool: str,
    request: Request,
    caller: BrpCaller,
    service: Served,
    after: str | None = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[ActivationOut]:
    """List a pool's activations, newest first, with requested against delivered energy."""
    reports = activations.page(service, caller, pool, after_id=after, limit=limit + 1)
    return page_of(request, reports, limit, ActivationOut.reported, lambda last: {"after": last.record.id})


@router.get("/activations/{activation:path}")
def get_activation(activation: str, caller: BrpCaller, service: Served, pool: InPool = None) -> ActivationOut:
    """Read an activation, with requested against delivered energy."""
    return ActivationOut.reported(activations.read(service, caller, activation, pool))


@router.patch("/activations/{activation:path}")
def shorten_activation(
    activation: str, body: ActivationChange, caller: BrpCaller, service: Served, pool: InPool = None
) -> ActivationOut:
    """End an activation earlier. New schedules are ready by the time of the reply."""
    return ActivationOut.reported(activations.end_early(service, caller, activation, pool, end_s=body.end))


@router.delete("/activations/{activation:path}")
def cancel_activation(
    activation: str, caller: BrpCaller, service: Served, pool: InPool = None
) -> ActivationOut:
    """Cancel what is left of an activation. The part that has passed is still settled."""
    return ActivationOut.reported(activations.end_early(service, caller, activation, pool, end_s=None))
