"""Parse XML from outside. Entities and document types are refused, since they can be abused."""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.sheets.text import decode

MAX_DEPTH = 32
MAX_ELEMENTS = 1_500_000  # with their attributes; fourteen years of ENTSO-E's quarter-hours, in under 1 GiB

_DECLARATION_BYTES = 200
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^<>]*\?>", re.I)
_CODE_PAGE = re.compile(
    rb"""\s*<\?xml\s[^<>]*?encoding\s*=\s*["'](?!utf|ucs|unicode|raw|puny|idna)([\w-]+)""", re.I
)


def parse_xml(content: bytes) -> Element:
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), _decode(content))
    if text.count("<") - text.count("</") + text.count("=") > MAX_ELEMENTS:
        raise TooLargeError(f"the XML has more than the limit of {MAX_ELEMENTS:,} elements; split it")
    try:
        root: Element = fromstring(text, forbid_dtd=True)
    except DefusedXmlException:
        raise InvalidInputError("the XML declares a document type or entities, which are not read") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InvalidInputError(f"not valid XML: {error}") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise InvalidInputError(f"the XML is nested deeper than the limit of {MAX_DEPTH} levels")
    return root


def _decode(content: bytes) -> str:
    """Use the declared encoding only if the bytes are not UTF-8, since editors leave a stale declaration."""
    try:
        content.decode()
    except UnicodeDecodeError:
        if declared := _CODE_PAGE.match(content[:_DECLARATION_BYTES]):
            with suppress(LookupError, ValueError):
                return content.decode(declared[1].decode())
    return decode(content)
