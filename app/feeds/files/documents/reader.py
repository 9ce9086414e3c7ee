"""Tell a document's format from its content, and read it."""

import re
from collections.abc import Iterator
from itertools import islice
from types import ModuleType
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from app.core.errors import InvalidInputError
from app.feeds.files.allowance import Allowance
from app.feeds.files.documents import energinet, entsoe, met_norway, nord_pool, open_meteo, own_rows
from app.feeds.files.documents.archives import unpack
from app.feeds.files.documents.errors import NoDataError, quote_reply
from app.feeds.files.documents.fields import Record, as_record, as_text, parse_json
from app.feeds.files.documents.periods import Periods, join_periods
from app.feeds.files.kinds import Kind
from app.feeds.files.options import ReadOptions
from app.feeds.files.rows import Rows
from app.feeds.files.sheets.table import quote
from app.feeds.files.sheets.text import decode
from app.feeds.files.sheets.web_page import page_words
from app.feeds.files.xml import parse_xml

_HEAD_BYTES = 4096
_PADDING = b"\x00\xef\xbb\xbf\xff\xfe \t\r\n"  # byte-order marks, the zeros of UTF-16, and white space
# More than the first character is matched, since a table's title may begin with a bracket.
_JSON = re.compile(rb'\{["}]|\[[\[{\]]')
_XML = re.compile(rb"<(?:\?xml|!|html|[\w:.-]*(?:xmlns|MarketDocument))", re.I)
_HTML = re.compile(rb"<(?:!doctype)?html", re.I)
_OPENING = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s*+(?:```|//)[^\n]*+(?=\n))+")
_DATA_SUFFIXES = (".xml", ".json", ".csv", ".xlsx", ".epw", ".zip", ".gz")
_ENVELOPES = ("records", "items", "result", "data")
_ROW_KEYS = energinet.KEYS | own_rows.KEYS - {"start"}
_ERROR_KEYS = frozenset({"error", "errors", "message", "detail", "statuscode"})


def read_document(content: bytes, kind: Kind, options: ReadOptions) -> Rows | None:
    """Return the rows, or None if the content is not JSON, XML or an archive of them."""
    files = _documents_in(content)
    if not files:
        return None
    roots: list[Element] = []
    values: list[Any] = []
    allowance = Allowance()
    for name, file in files:
        try:
            if _HTML.match(_head(file)):
                words = page_words(decode(file))
                raise InvalidInputError(f"this is a web page, not data; it reads {quote_reply(words)}")
            if _XML.match(_head(file)):
                roots.append(parse_xml(file, allowance))
            else:
                values += parse_json(decode(file), allowance)
        except InvalidInputError as error:
            raise InvalidInputError(f"{quote(name)}: {error}") if name else error from None
    runs = entsoe.read(roots, kind, options) if roots else []
    runs += _read_json(values, kind, options)
    del roots, values
    if all(np.isnan(run.values[kind.main]).all() for run in runs):
        reply = quote_reply(decode(files[0][1]))
        raise NoDataError(f"no data: the document has no value for {kind.main.name}; it reads {reply}")
    return join_periods(runs, kind)


def _documents_in(content: bytes) -> list[tuple[str, bytes]]:
    files = [(name, _unwrapped(file)) for name, file in unpack(content) or [("", content)]]
    documents = [(name, file) for name, file in files if _is_document(file)]
    for name, file in files:
        if documents and name.lower().endswith(_DATA_SUFFIXES) and not _is_document(file):
            raise InvalidInputError(f"{quote(name)} in the archive is not JSON or XML, as the others are")
    return documents


def _unwrapped(content: bytes) -> bytes:
    """Drop the code fence or the opening remarks of a document that was copied from a page."""
    opening = _OPENING.match(content[:_HEAD_BYTES])
    return content[opening.end() :].rstrip().removesuffix(b"```") if opening else content


def _head(content: bytes) -> bytes:
    return content.lstrip(_PADDING)[:_HEAD_BYTES].translate(None, _PADDING)


def _is_document(content: bytes) -> bool:
    head = _head(content)
    return bool(_JSON.match(head) or _XML.match(head))


def _read_json(values: list[Any], kind: Kind, options: ReadOptions) -> list[Periods]:
    """Sort the objects by format, so that several replies, or pages of one, are read as a whole."""
    objects: dict[ModuleType, list[Record]] = {}
    for record in _objects(values):
        objects.setdefault(_format_of(record), []).append(record)
    return [run for module, records in objects.items() for run in module.read(records, kind, options)]


def _objects(values: list[Any]) -> Iterator[Record]:
    """Yield the replies and rows, out of any lists and envelopes around them."""
    for value in values:
        if isinstance(value, list):
            yield from _objects(value)
        elif record := as_record(value, "an entry of the JSON"):
            if _ROW_KEYS.isdisjoint(record) and (inner := _contents(record)):
                yield from _objects(inner)
            else:
                yield record


def _contents(record: Record) -> list[Any]:
    return [record[key] for key in _ENVELOPES if isinstance(record.get(key), list | dict)]


def _format_of(record: Record) -> ModuleType:
    for module in (energinet, nord_pool, open_meteo, met_norway, own_rows):
        if not module.KEYS.isdisjoint(record):
            return module
    if not _ERROR_KEYS.isdisjoint(record):
        said = "; ".join(f"{key}: {as_text(value)}" for key, value in islice(record.items(), 20))
        if "no data" in said.lower():
            raise NoDataError(f"no data: the service replied {quote_reply(said)}")
        raise InvalidInputError(f"this is a service's error reply, not data: {quote_reply(said)}")
    raise InvalidInputError(
        f"JSON with the keys {quote(', '.join(record))} is not from Energi Data Service, Nord Pool, "
        "Open-Meteo or MET Norway, nor a list of rows with a start"
    )
