"""XML from outside, read with entities and document types off."""

from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from app.core.errors import InvalidInputError


def parse_xml(content: bytes) -> Element:
    try:
        return fromstring(content, forbid_dtd=True)
    except DefusedXmlException:
        raise InvalidInputError("the XML declares a document type or entities, which are not read") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InvalidInputError(f"not valid XML: {error}") from None
