"""The Nordic mFRR market's documents: bids out, and activations in."""

from typing import Annotated, Any

from fastapi import Query, Request, Response

from app.api import problems
from app.api.accept import weight_of
from app.api.files import json_reply
from app.api.guard import BrpCaller, Served, guarded_router
from app.api.schemas.common import Day
from app.api.schemas.regulation import AnswerOut, SeriesOut
from app.core.errors import InvalidInputError
from app.core.settings import PartyCode, ResourceCode
from app.feeds.mfrr.bid_document import Version
from app.feeds.mfrr.request import RejectedDocumentError, read_request
from app.service.runtime.values import shown
from app.service.trading import mfrr_activations, mfrr_bids

router = guarded_router("regulating power")

XML = "application/xml"
DOCUMENT_PARAMETERS = {
    "pool": "For a document: the pool of series that name no known bid or resource.",
    "reply": "For a document: `response` or `acknowledgement`, as XML. Otherwise both come, in JSON, "
    "unless `Accept` names XML, which asks for the response.",
}
_EXAMPLE = '<ReserveBid_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4">...'
_DOCUMENT: dict[int | str, dict[str, Any]] = {
    200: {"content": {XML: {"schema": {"type": "string"}, "example": _EXAMPLE}}}
}


class _Rejection(problems.Problem):
    acknowledgement: str


@router.get("/pools/{pool}/bids.xml", response_class=Response, responses=_DOCUMENT)
def get_bid_document(
    pool: str,
    caller: BrpCaller,
    service: Served,
    sender: Annotated[PartyCode, Query(description="In place of the setting `mfrr_sender`.")] = "",
    receiver: Annotated[PartyCode, Query(description="In place of the setting `mfrr_receiver`.")] = "",
    resource: Annotated[ResourceCode, Query(description="In place of the setting `mfrr_resource`.")] = "",
    version: Annotated[Version, Query(description="The schema. `7.2` is the Nordic one.")] = "7.4",
    day: Annotated[Day | None, Query(description="By default the first with a bid to offer.")] = None,
) -> Response:
    """Export the bids whose gate is open as a Nordic mFRR `ReserveBid_MarketDocument`.

    A withdrawn bid has a quantity of 0.
    Comments at its top name each bid that the market's rules leave out or cut, and why.
    """
    given = {"mfrr_sender": sender, "mfrr_receiver": receiver, "mfrr_resource": resource}
    codes = {name: code for name, code in given.items() if code}
    document = mfrr_bids.document(service, caller, pool, codes=codes, version=version, day=day)
    counts = {
        "Heatpool-Bids": str(document.offered),
        "Heatpool-Bids-Withdrawn": str(document.withdrawn),
        "Heatpool-Bids-Left-Out": str(document.left_out),
    }
    return Response(document.text, headers=counts, media_type=XML)


def answer_document(request: Request, content: bytes) -> Response:
    """Take an `Activation_MarketDocument` that was posted to the activation route."""
    service, wanted = request.app.state.service, _wanted_document(request)
    try:
        ordered = read_request(content)
    except RejectedDocumentError as error:
        negative = mfrr_activations.rejection(service, error)
        if wanted:
            return Response(negative, 422, media_type=XML)
        problem = _Rejection(
            title="Unprocessable Entity",
            status=422,
            detail=str(error),
            field="body",
            acknowledgement=negative,
        )
        return Response(problem.model_dump_json(), 422, media_type=problems.MEDIA_TYPE)
    answer = mfrr_activations.answer(service, request.state.caller, ordered, request.query_params.get("pool"))
    status = 201 if any(each.is_new for each in answer.outcomes) else 200
    if wanted:
        return Response(
            answer.response if wanted == "response" else answer.acknowledgement, status, media_type=XML
        )
    series = [SeriesOut.of(each) for each in answer.outcomes]
    return json_reply(
        AnswerOut(acknowledgement=answer.acknowledgement, response=answer.response, series=series), status
    )


def _wanted_document(request: Request) -> str | None:
    """Return None for both documents, in JSON."""
    wanted = request.query_params.get("reply")
    if wanted not in (None, "response", "acknowledgement"):
        raise InvalidInputError(f"reply: {shown(wanted)} is not response or acknowledgement", field="reply")
    xml_weight = weight_of(request, XML, "text/xml")
    if wanted is None and xml_weight > 0 and xml_weight >= weight_of(request, "application/json"):
        return "response"
    return wanted
