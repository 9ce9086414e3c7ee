"""Parse JSON from outside, and read typed values from it. All keys are turned to lower case."""

import json
import re
import reprlib
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.allowance import Allowance
from app.feeds.files.cells.numbers import decimal_mark, parse_numbers
from app.feeds.files.cells.times import parse_starts_s
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import MAX_ROW_CHARACTERS, Column, quote

MAX_DEPTH = 32
MAX_CONTAINERS, MAX_VALUES = 1_000_000, 2_500_000  # These keep the reader under 1 GiB.
_MAX_KEYS = 10_000  # different ones
_MARKS_PER_VALUE = 10  # the quotes, colons and brackets of a key and a time

Record = dict[str, Any]

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}:'))
# The services write times in this form, which NumPy parses several times faster than our general reader.
_PLAIN_UTC_START = re.compile(r"20\d\d-\d\d-\d\dT\d\d:(?:00|15|30|45)(?::00)?Z?", re.ASCII)
_SPACE = re.compile(r"\s*")
# What Python takes for each character of a text that holds such an escape.
_ESCAPE_BYTES = ((re.compile(r"\\u[dD][89abAB]"), 4), (re.compile(r"\\u(?!00)"), 2))
_SHORT = reprlib.Repr()
_SHORT.maxlevel, _SHORT.maxstring = 3, 400


def parse_json(text: str, allowance: Allowance) -> list[Any]:
    """Return the values in the text: one, or several that follow each other, as in JSON Lines."""
    escaped_bytes = next((size for escape, size in _ESCAPE_BYTES if escape.search(text)), 1)
    allowance.spend_text(max(sys.getsizeof(text), escaped_bytes * len(text)))
    _check_structure(text, allowance)
    decoder = json.JSONDecoder(object_pairs_hook=partial(_record, _Keys()), strict=False)
    values, position = [], 0
    try:
        while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            value, position = decoder.raw_decode(text, position)
            values.append(value)
            if len(values) > MAX_CONTAINERS:
                raise TooLargeError(
                    f"the JSON has more than the limit of {MAX_CONTAINERS:,} objects; split it"
                )
    except json.JSONDecodeError as error:
        raise InvalidInputError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {_cause(error)}"
        ) from None
    except ValueError:
        raise InvalidInputError("not valid JSON: a number has thousands of digits") from None
    return values


def _cause(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if not after or error.msg.startswith("Unterminated"):
        return "it is cut short; download it again"
    if before.endswith(",") and after.startswith(("}", "]")):
        return "a comma follows the last item; remove it"
    return f"{error.msg}, but found {quote(after[:20])}"


def _check_structure(text: str, allowance: Allowance) -> None:
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    values = max(text.count(","), len(marks) // _MARKS_PER_VALUE)
    if values > MAX_VALUES:
        allowance.spend_parts("JSON", values=(values, MAX_VALUES))
    quotes = marks == ord('"')
    marks = marks[~quotes & ~np.logical_xor.accumulate(quotes)]
    is_colon, opens = marks == ord(":"), (marks == ord("[")) | (marks == ord("{"))
    objects = int(len(marks) - is_colon.sum()) // 2
    allowance.spend_parts("JSON", values=(values, MAX_VALUES), objects=(objects, MAX_CONTAINERS))
    depth = np.cumsum(2 * opens.astype(np.int8) + is_colon - 1, dtype=np.int32)
    if depth.max(initial=0) > MAX_DEPTH:
        raise InvalidInputError(f"the JSON is nested deeper than the limit of {MAX_DEPTH} levels")
    # The decoder holds all of an object's keys before `_record` can count them.
    for level in range(1, depth.max(initial=0) + 1):
        keys_before = np.cumsum(is_colon & (depth == level), dtype=np.int32)
        if np.diff(keys_before[opens & (depth == level)], append=keys_before[-1]).max() > _MAX_KEYS:
            raise TooLargeError(f"an object of the JSON has more than the limit of {_MAX_KEYS:,} keys")
    quote_at = np.flatnonzero(np.frombuffer(unescaped, np.uint8) == ord('"'))
    if (quote_at[1::2] - quote_at[:-1:2]).max(initial=0) > MAX_ROW_CHARACTERS:
        raise TooLargeError(f"a text of the JSON is longer than the limit of {MAX_ROW_CHARACTERS:,} bytes")


class _Keys(dict[str, str]):
    """Gives a key in lower case, as one string that all records share."""

    def __missing__(self, written: str) -> str:
        if len(self) >= _MAX_KEYS:
            raise TooLargeError(f"the JSON has more than the limit of {_MAX_KEYS:,} different keys")
        return self.setdefault(written, written.strip().lower())


def _record(keys: _Keys, pairs: list[tuple[str, Any]]) -> Record:
    record = {keys[key]: value for key, value in pairs}
    if len(record) < len(pairs):
        for key, value in pairs:
            if (kept := record[key.strip().lower()]) is not value and kept != value:
                raise InvalidInputError(f"the JSON has {quote(key)} twice in one object; keep one")
    return record


def as_text(value: Any) -> str:
    """Return a value as text. Of a list or an object, only the start is spelt out."""
    return _SHORT.repr(value) if isinstance(value, list | dict) else str(value)


def as_record(value: Any, name: str) -> Record:
    """Return an object; one that is left out or null is empty."""
    if value is not None and not isinstance(value, dict):
        raise InvalidInputError(f"{name} is {quote(as_text(value))}, not an object", field=name)
    return value or {}


def as_list(value: Any, name: str) -> list[Any]:
    """Return a list; one that is left out or null is empty."""
    if value is not None and not isinstance(value, list):
        raise InvalidInputError(f"{name} is {quote(as_text(value))}, not a list", field=name)
    return value or []


def as_records(value: Any, name: str) -> list[Record]:
    return [as_record(entry, f"an entry of {name}") for entry in as_list(value, name)]


@dataclass(frozen=True)
class Field(Column):
    """One field's value in each entry of a document, as text. `lines` counts the entries."""

    where: str = "entry"

    def fault(self, row: int, cause: str) -> InvalidInputError:
        value = quote(self.cells[row]) if self.cells[row] else "(empty)"
        return InvalidInputError(
            f"{self.where} {self.lines[row]}: {self.name} {value} {cause}", field=self.name
        )

    def numbers(self) -> Floats:
        """Return the values, with NaN for a blank. A number may have been written as text."""
        try:
            values = np.array([cell or "nan" for cell in self.cells], dtype=np.float64)
        except ValueError:
            values = None
        if values is None or "_" in "".join(self.cells):  # Python reads 1_0 as ten
            return parse_numbers(self, decimal_mark([self], separator=";", largest=np.inf))
        return values

    def times_s(self, options: ReadOptions, time_zone: str = "UTC") -> Ints:
        """Return times on the quarter-hour grid. One with no offset is in `time_zone`."""
        if time_zone == "UTC" and all(map(_PLAIN_UTC_START.fullmatch, self.cells)):
            with suppress(ValueError):  # The general reader below names the faulty cell.
                stamps = [cell.removesuffix("Z") for cell in self.cells]
                return np.array(stamps, dtype="datetime64[s]").astype(np.int64)
        return parse_starts_s(self, replace(options, time_zone=time_zone))


def field_of(name: str, values: Sequence[Any], where: str = "entry") -> Field:
    cells = ["" if value is None else as_text(value).strip() for value in values]
    return Field(name, cells, range(1, len(cells) + 1), where)


def field_in(records: Sequence[Record], name: str) -> Field:
    key = name.lower()
    return field_of(name, [record.get(key) for record in records])
