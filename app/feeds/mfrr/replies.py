"""Writes the two answers to an activation document: the acknowledgement and the response."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

from app.core.timegrid import format_time
from app.feeds.mfrr import cim
from app.feeds.mfrr.cim import add
from app.feeds.mfrr.request import ROOT, ActivationRequest, Envelope, OrderedSeries, RejectedDocumentError

_RESPONSE_NAMESPACE = "urn:iec62325.351:tc57wg16:451-7:activationdocument:6:2"
_ACKNOWLEDGEMENT_NAMESPACE = "urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:8:1"
_RESPONSE, _ACTIVATED, _UNAVAILABLE = "A41", "A07", "A11"
_ACCEPTED, _REJECTED, _UNIT_UNAVAILABLE, _OTHER_ERROR = "A01", "A02", "B59", "999"
_REASON_CHARACTERS = 512


def write_acceptance(envelope: Envelope, now_s: int) -> str:
    root = _acknowledgement(envelope, now_s)
    _add_reason(root, _ACCEPTED, "Message fully accepted.")
    return cim.finish(root)


def write_rejection(error: RejectedDocumentError, now_s: int) -> str:
    root = _acknowledgement(error.envelope, now_s)
    for series_id, cause in error.by_series:
        rejected = SubElement(root, "Rejected_TimeSeries")
        add(rejected, "mRID", series_id)
        _add_reason(rejected, _OTHER_ERROR, cause)
    _add_reason(root, _REJECTED, "Message fully rejected." if error.by_series else str(error))
    return cim.finish(root)


def write_response(request: ActivationRequest, refusals: Mapping[str, str], now_s: int) -> str:
    """Answer each series: unavailable if `refusals` gives a reason for it, and otherwise activated."""
    root = cim.new_document(ROOT, _RESPONSE_NAMESPACE)
    add(root, "revisionNumber", "1")
    add(root, "type", _RESPONSE)
    add(root, "process.processType", cim.MFRR_PROCESS)
    _address(root, request.envelope)
    add(root, "createdDateTime", format_time(now_s))
    cim.add_span(root, "activation_Time_Period.timeInterval", request.span)
    add(root, "domain.mRID", request.area)
    if request.subject:
        cim.add_party(root, "subject", request.subject)
    add(root, "order_MarketDocument.mRID", request.order_id)
    add(root, "order_MarketDocument.revisionNumber", str(request.order_revision))
    for series in request.series:
        _fill_series(SubElement(root, "TimeSeries"), series, refusals.get(series.id))
    return cim.finish(root)


def _fill_series(element: Element, series: OrderedSeries, refusal: str | None) -> None:
    add(element, "mRID", series.id)
    add(element, "resourceProvider_MarketParticipant.mRID", series.provider)
    add(element, "businessType", series.business_type)
    add(element, "acquiring_Domain.mRID", series.acquiring_area)
    add(element, "connecting_Domain.mRID", series.connecting_area)
    add(element, "measurement_Unit.name", cim.MEGAWATT)
    add(element, "flowDirection.direction", cim.DIRECTION_CODES[series.direction])
    add(element, "marketObjectStatus.status", _UNAVAILABLE if refusal else _ACTIVATED)
    add(element, "registeredResource.mRID", series.resource)
    if series.span:
        add(cim.add_period(element, series.span), "quantity", f"{series.power_mw:.3f}")
    if refusal:
        _add_reason(element, _UNIT_UNAVAILABLE, refusal)


def _acknowledgement(envelope: Envelope, now_s: int) -> Element:
    root = cim.new_document("Acknowledgement_MarketDocument", _ACKNOWLEDGEMENT_NAMESPACE)
    add(root, "createdDateTime", format_time(now_s))
    _address(root, envelope)
    for name, value in envelope.received.items():
        add(root, f"received_MarketDocument.{name}", value)
    return root


def _address(root: Element, answered: Envelope) -> None:
    cim.add_party(root, "sender", answered.receiver)
    cim.add_party(root, "receiver", answered.sender)


def _add_reason(parent: Element, code: str, text: str) -> None:
    reason = SubElement(parent, "Reason")
    add(reason, "code", code)
    add(reason, "text", text[:_REASON_CHARACTERS])
