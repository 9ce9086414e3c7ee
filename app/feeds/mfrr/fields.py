"""Reads a document's fields, whatever its namespace, and names the one at fault."""

import re
from datetime import datetime
from typing import NoReturn
from xml.etree.ElementTree import Element

from app.core.errors import InvalidInputError
from app.core.timegrid import MINUTE_S
from app.feeds.mfrr.cim import Code, Party, Span

ID_CHARACTERS, PARTY_CHARACTERS, AREA_CHARACTERS, CODE_CHARACTERS = 60, 16, 18, 3
_YEARS = range(1971, 2200)
_SCHEME = re.compile(r"[A-Z0-9]{3}")


def refuse(name: str, cause: str) -> NoReturn:
    raise InvalidInputError(f"{name}: {cause}", field=name)


def children(parent: Element, name: str) -> list[Element]:
    return [child for child in parent if local_name(child) == name]


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def has(parent: Element, name: str) -> bool:
    return any(len(child) or (child.text or "").strip() for child in children(parent, name))


def one(parent: Element, name: str) -> Element:
    found = children(parent, name)
    if len(found) != 1:
        refuse(name, f"must appear once, not {len(found)} times" if found else "is missing")
    return found[0]


def text(parent: Element, name: str, max_characters: int = ID_CHARACTERS) -> str:
    element = one(parent, name)
    value = (element.text or "").strip()
    if not value or len(element) or not value.isprintable():
        refuse(name, "must be one line of text")
    if len(value) > max_characters:
        refuse(name, f"is longer than {max_characters} characters")
    return value


def choice(parent: Element, name: str, meanings: dict[str, str]) -> str:
    value = text(parent, name)
    if value.upper() not in meanings:
        known = " or ".join(f"{code} ({meaning})" for code, meaning in meanings.items())
        refuse(name, f"is {value!r}, not {known}")
    return value.upper()


def code(parent: Element, name: str, max_characters: int) -> Code:
    value, scheme = text(parent, name, max_characters), one(parent, name).get("codingScheme", "").strip()
    if not _SCHEME.fullmatch(scheme):
        refuse(name, "needs a codingScheme, such as A01")
    return Code(value, scheme)


def optional_code(parent: Element, name: str, max_characters: int) -> Code | None:
    return code(parent, name, max_characters) if has(parent, name) else None


def party(parent: Element, name: str) -> Party:
    return Party(
        code(parent, f"{name}_MarketParticipant.mRID", PARTY_CHARACTERS),
        text(parent, f"{name}_MarketParticipant.marketRole.type", CODE_CHARACTERS),
    )


def revision(parent: Element, name: str) -> int:
    value = text(parent, name)
    if not re.fullmatch(r"[1-9][0-9]{0,2}", value):
        refuse(name, f"{value!r} is not a number from 1 to 999")
    return int(value)


def time_s(parent: Element, name: str) -> int:
    value = text(parent, name)
    try:
        time = datetime.fromisoformat(value.upper())
    except ValueError:
        time = None
    if time is None or time.utcoffset() is None or time.year not in _YEARS:
        refuse(name, f"{value!r} is not a time with its offset, such as 2024-01-31T23:00Z")
    return int(time.timestamp())


def span(parent: Element, name: str) -> Span:
    interval = one(parent, name)
    start_s, end_s = time_s(interval, "start"), time_s(interval, "end")
    if end_s <= start_s:
        refuse(name, "its end is not after its start")
    if start_s % MINUTE_S or end_s % MINUTE_S:
        refuse(name, "must start and end on whole minutes")
    return Span(start_s, end_s)
