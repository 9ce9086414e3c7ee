"""Parse XML from outside. Entities and document types are refused, since they can be abused."""

import re
import sys
from contextlib import suppress
from typing import NoReturn
from xml.etree.ElementTree import Element, ParseError, XMLParser
from xml.parsers import expat

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.allowance import Allowance
from app.feeds.files.sheets.text import decode, from_utf8

MAX_DEPTH = 32
MAX_ELEMENTS = 1_500_000  # with their attributes; fourteen years of ENTSO-E's quarter-hours, in under 1 GiB
MAX_LINES = 2_500_000
CHUNK_SIZE = 65_536

_MAX_NAMES, _MAX_NAME_CHARACTERS = 10_000, 500
_MAX_TEXT_MB, _MAX_COMMENTS = 2, 20_000
_DECLARATION_BYTES = 200
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^<>]*\?>", re.I)
_WIDE_REFERENCE = re.compile(r"&#(?:x[0-9a-fA-F]{3}|[0-9]{3})")
_CODE_PAGE = re.compile(
    rb"""\s*<\?xml\s[^<>]*?encoding\s*=\s*["'](?!utf|ucs|unicode|raw|puny|idna)([\w-]+)""", re.I
)


class _DocumentTypeError(Exception):
    """Only a document type can declare entities."""


class XmlCheck:
    """Reads each chunk before the parser that builds a tree does, and refuses what would swell there."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}  # of elements and attributes, each with its namespace
        self._parser = expat.ParserCreate(namespace_separator=" ", intern=self._names)
        self._parser.namespace_prefixes = True
        self._parser.StartDoctypeDeclHandler = _refuse_document_type
        self._parser.StartNamespaceDeclHandler = lambda _, namespace: _check_length(namespace)
        self._parser.CommentHandler = self._parser.ProcessingInstructionHandler = self._count_remark
        # Built-in methods note the tags, so that no Python runs for each.
        self._tags: dict[str, object] = {}
        self._parser.StartElementHandler = self._tags.__setitem__
        self._parser.EndElementHandler = self._tags.setdefault
        self._size_since_tag = self._checked_names = self._remarks = 0

    def feed(self, chunk: str | bytes) -> None:
        self._parser.Parse(chunk)
        self._size_since_tag = 0 if self._tags else self._size_since_tag + len(chunk)
        self._tags.clear()
        if self._size_since_tag > _MAX_TEXT_MB * 1e6:
            raise TooLargeError(f"a tag or a text of the XML is longer than the limit of {_MAX_TEXT_MB} MB")
        if len(self._names) > _MAX_NAMES:
            raise TooLargeError(f"the XML has more than the limit of {_MAX_NAMES:,} different names")
        for name in list(self._names)[self._checked_names :]:
            _check_length(name)
        self._checked_names = len(self._names)

    def _count_remark(self, *_: str) -> None:
        """The tree's builder copies a whole text again at each comment within it."""
        self._remarks += 1
        if self._remarks > _MAX_COMMENTS:
            raise TooLargeError(f"the XML has more than the limit of {_MAX_COMMENTS:,} comments")


def _refuse_document_type(*_: object) -> NoReturn:
    raise _DocumentTypeError


def _check_length(name: str | None) -> None:
    if name and len(name) > _MAX_NAME_CHARACTERS:
        raise TooLargeError(
            f"a name in the XML is longer than the limit of {_MAX_NAME_CHARACTERS} characters"
        )


def parse_xml(content: bytes, allowance: Allowance | None = None) -> Element:
    text, allowance = _decode(content), allowance or Allowance()
    # A character that is written by its number may be an emoji.
    allowance.spend_text(4 * len(text) if _WIDE_REFERENCE.search(text) else sys.getsizeof(text))
    elements = text.count("<") - text.count("</") + text.count("=")
    pieces = sum(map(text.count, "\n&"))  # The tree holds a text in pieces, cut at each of these.
    allowance.spend_parts("XML", elements=(elements, MAX_ELEMENTS), lines=(pieces, MAX_LINES))
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text)
    check, parser = XmlCheck(), XMLParser()
    try:
        for at in range(0, len(text), CHUNK_SIZE):
            check.feed(chunk := text[at : at + CHUNK_SIZE])
            parser.feed(chunk)
        root: Element = parser.close()
    except _DocumentTypeError:
        raise InvalidInputError("the XML declares a document type or entities, which are not read") from None
    except (ParseError, expat.ExpatError, LookupError, ValueError) as error:
        raise InvalidInputError(f"not valid XML: {error}") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise InvalidInputError(f"the XML is nested deeper than the limit of {MAX_DEPTH} levels")
    return root


def _decode(content: bytes) -> str:
    """Use the declared encoding only if the bytes are not UTF-8, since editors leave a stale declaration."""
    if (declared := _CODE_PAGE.match(content[:_DECLARATION_BYTES])) and not _is_utf8(content):
        with suppress(LookupError, ValueError):
            return content.decode(declared[1].decode())
    return decode(content)


def _is_utf8(content: bytes) -> bool:
    try:
        from_utf8(content)
    except UnicodeDecodeError:
        return False
    return True
