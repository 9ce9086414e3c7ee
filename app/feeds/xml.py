"""XML from outside, read with entities and document types off."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from app.core.errors import InvalidInputError
from app.feeds.text import decode

MAX_DEPTH = 32
MAX_ELEMENTS = 3_000_000

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^<>]*\?>", re.I)


def parse_xml(content: bytes) -> Element:
    """Return the root. The encoding is told from the bytes: an editor leaves the declared one as it was."""
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), decode(content))
    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise InvalidInputError(f"the XML has more than the limit of {MAX_ELEMENTS:,} elements; split it")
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
