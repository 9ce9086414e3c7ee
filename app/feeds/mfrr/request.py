"""Reads an `Activation_MarketDocument`: a scheduled or direct order, or a heartbeat."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from app.core.errors import InvalidInputError, TooLargeError
from app.core.timegrid import format_time
from app.core.trades import Direction
from app.feeds.files.xml import parse_xml
from app.feeds.mfrr import cim, fields
from app.feeds.mfrr.cim import Code, Party, Span
from app.feeds.mfrr.fields import AREA_CHARACTERS, CODE_CHARACTERS, ID_CHARACTERS, PARTY_CHARACTERS

ROOT = "Activation_MarketDocument"
HEARTBEAT = "ACTIVATION_HEARTBEAT"
MAX_BYTES = 1_000_000
MAX_SERIES = 200  # Each series needs a solve, during which no pool is dispatched.

_MFRR = "A97"
_TYPES = {"A39": "scheduled activation", "A40": "direct activation"}
_DIRECTIONS = {code: direction for direction, code in cim.DIRECTION_CODES.items()}
_QUANTITY = re.compile(r"\+?([0-9]{1,6}(\.[0-9]*)?|\.[0-9]+)")


@dataclass(frozen=True)
class Envelope:
    """All that an acknowledgement needs. `received` holds those of the document's fields that can be read."""

    sender: Party
    receiver: Party
    received: dict[str, str]


@dataclass(frozen=True)
class OrderedSeries:
    id: str  # the bid's
    provider: Code | None
    business_type: str
    acquiring_area: Code | None
    connecting_area: Code | None
    resource: Code | None
    direction: Direction
    span: Span | None  # only a heartbeat may have none
    power_mw: float

    @property
    def is_heartbeat(self) -> bool:
        return self.id == HEARTBEAT


@dataclass(frozen=True)
class ActivationRequest:
    envelope: Envelope
    span: Span
    area: Code | None
    subject: Party | None
    order_id: str
    order_revision: int
    series: tuple[OrderedSeries, ...]


class RejectedDocumentError(InvalidInputError):
    """A faulty document whose parties are known, so that it can get a negative acknowledgement."""

    def __init__(self, message: str, envelope: Envelope, by_series: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(message, field="body")
        self.envelope, self.by_series = envelope, by_series


def read_request(content: bytes) -> ActivationRequest:
    if len(content) > MAX_BYTES:
        raise TooLargeError(f"the document is over the limit of {MAX_BYTES} bytes", field="body")
    root = parse_xml(content)
    if (name := fields.local_name(root)) != ROOT:
        raise InvalidInputError(f"the document's root is {name[:ID_CHARACTERS]}, not {ROOT}", field="body")
    envelope = Envelope(fields.party(root, "sender"), fields.party(root, "receiver"), _received(root))
    try:
        return _request(root, envelope)
    except RejectedDocumentError:
        raise
    except InvalidInputError as error:
        raise RejectedDocumentError(str(error), envelope) from None


def _received(root: Element) -> dict[str, str]:
    readers: dict[str, Callable[[str], str]] = {
        "mRID": lambda name: fields.text(root, name),
        "revisionNumber": lambda name: str(fields.revision(root, name)),
        "type": lambda name: fields.text(root, name, CODE_CHARACTERS),
        "process.processType": lambda name: fields.text(root, name, CODE_CHARACTERS),
        "createdDateTime": lambda name: format_time(fields.time_s(root, name)),
    }
    received = {}
    for name, read in readers.items():
        with suppress(InvalidInputError):
            received[name] = read(name)
    return received


def _request(root: Element, envelope: Envelope) -> ActivationRequest:
    fields.choice(root, "type", _TYPES)
    if fields.has(root, "process.processType"):
        fields.choice(root, "process.processType", {cim.MFRR_PROCESS: "mFRR"})
    fields.text(root, "mRID")
    # A document that names no separate order is itself the order, as the schema allows.
    order = "order_MarketDocument." if fields.has(root, "order_MarketDocument.mRID") else ""
    has_subject = fields.has(root, "subject_MarketParticipant.mRID")
    return ActivationRequest(
        envelope,
        span=fields.span(root, "activation_Time_Period.timeInterval"),
        area=fields.optional_code(root, "domain.mRID", AREA_CHARACTERS),
        subject=fields.party(root, "subject") if has_subject else None,
        order_id=fields.text(root, f"{order}mRID"),
        order_revision=fields.revision(root, f"{order}revisionNumber"),
        series=_all_series(fields.children(root, "TimeSeries"), envelope),
    )


def _all_series(elements: list[Element], envelope: Envelope) -> tuple[OrderedSeries, ...]:
    if not 1 <= len(elements) <= MAX_SERIES:
        fields.refuse("TimeSeries", f"there are {len(elements)}, and a document must have 1 to {MAX_SERIES}")
    by_id: dict[str, OrderedSeries] = {}
    faults = []
    for number, element in enumerate(elements, 1):
        series_id = f"number {number}"
        try:
            series_id = fields.text(element, "mRID")
            if series_id in by_id:
                fields.refuse("mRID", "an earlier series has the same")
            by_id[series_id] = _series(element, series_id)
        except InvalidInputError as error:
            faults.append((series_id, str(error)))
    if faults:
        raise RejectedDocumentError("TimeSeries {}: {}".format(*faults[0]), envelope, faults)
    return tuple(by_id.values())


def _series(element: Element, series_id: str) -> OrderedSeries:
    def is_read(name: str) -> bool:
        """A heartbeat orders nothing, so it may leave out what an order needs."""
        return series_id != HEARTBEAT or fields.has(element, name)

    if series_id != HEARTBEAT:
        fields.choice(element, "marketObjectStatus.status", {"A10": "ordered"})
        fields.choice(element, "measurement_Unit.name", {cim.MEGAWATT: "megawatt"})
    direction = Direction.UP
    if is_read(name := "flowDirection.direction"):
        direction = _DIRECTIONS[fields.choice(element, name, dict(_DIRECTIONS))]
    has_type = fields.has(element, "businessType")
    span, power_mw = _period(fields.one(element, "Period")) if is_read("Period") else (None, 0.0)
    return OrderedSeries(
        series_id,
        provider=fields.optional_code(element, "resourceProvider_MarketParticipant.mRID", PARTY_CHARACTERS),
        business_type=fields.text(element, "businessType", CODE_CHARACTERS) if has_type else _MFRR,
        acquiring_area=fields.optional_code(element, "acquiring_Domain.mRID", AREA_CHARACTERS),
        connecting_area=fields.optional_code(element, "connecting_Domain.mRID", AREA_CHARACTERS),
        resource=fields.optional_code(element, "registeredResource.mRID", ID_CHARACTERS),
        direction=direction,
        span=span,
        power_mw=power_mw,
    )


def _period(period: Element) -> tuple[Span, float]:
    point = fields.one(period, "Point")
    fields.choice(point, "position", {"1": "the period's only point"})
    quantity = fields.text(point, "quantity")
    if not _QUANTITY.fullmatch(quantity):
        fields.refuse("quantity", f"{quantity!r} is not a number of MW from 0 to 999999, such as 12.5")
    return fields.span(period, "timeInterval"), round(float(quantity), 6)
