"""What the market's documents share: codes, parties, periods, and how they are written."""

import uuid
from collections.abc import Iterable
from typing import NamedTuple
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

from app.core.timegrid import MINUTE_S, to_datetime
from app.core.trades import Direction

EIC_SCHEME = "A01"
MFRR_PROCESS = "A47"
MEGAWATT = "MAW"
DIRECTION_CODES = {Direction.UP: "A01", Direction.DOWN: "A02"}

_NAMESPACE = uuid.UUID("b1d6a7c4-3e58-4f0b-8d27-95c0e4a1f6d3")


class Code(NamedTuple):
    """An identifier, and the register that it is from."""

    value: str
    scheme: str | None = None


class Party(NamedTuple):
    code: Code
    role: str


class Span(NamedTuple):
    start_s: int
    end_s: int


def stable_id(name: str) -> str:
    return str(uuid.uuid5(_NAMESPACE, name))


def new_document(name: str, namespace: str) -> Element:
    root = Element(name, xmlns=namespace)
    SubElement(root, "mRID")
    return root


def add(parent: Element, name: str, value: Code | str | None) -> None:
    """Add a field, unless it has no value."""
    if value is not None:
        code = value if isinstance(value, Code) else Code(value)
        SubElement(parent, name, {"codingScheme": code.scheme} if code.scheme else {}).text = code.value


def add_party(parent: Element, name: str, party: Party) -> None:
    add(parent, f"{name}_MarketParticipant.mRID", party.code)
    add(parent, f"{name}_MarketParticipant.marketRole.type", party.role)


def add_span(parent: Element, name: str, span: Span) -> None:
    interval = SubElement(parent, name)
    for edge, time_s in zip(("start", "end"), span, strict=True):
        add(interval, edge, to_datetime(time_s).strftime("%Y-%m-%dT%H:%MZ"))


def add_period(series: Element, span: Span) -> Element:
    """Add a period of one point, and return the point."""
    period = SubElement(series, "Period")
    add_span(period, "timeInterval", span)
    add(period, "resolution", f"PT{(span.end_s - span.start_s) // MINUTE_S}M")
    point = SubElement(period, "Point")
    add(point, "position", "1")
    return point


def finish(root: Element, remarks: Iterable[str] = ()) -> str:
    """Return the document's text. Its mRID follows from its content, so no two documents share one."""
    root[0].text = stable_id(tostring(root, encoding="unicode"))
    root[:0] = [Comment(f" {remark.replace('--', '- - ')} ") for remark in remarks]
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
