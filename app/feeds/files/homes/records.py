"""Read named columns of ids, numbers and flags, for both device lists and readings."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.core import limits
from app.core.arrays import Bools, Floats, Ints
from app.core.errors import InvalidInputError
from app.feeds.files.cells.numbers import decimal_mark, parse_numbers
from app.feeds.files.documents.archives import unpack
from app.feeds.files.homes.headings import Heading, find_headings, names_any, units_of
from app.feeds.files.options import DECIMAL_MARKS, ReadOptions
from app.feeds.files.sheets.big_table import BigTable, Cells, load_big_table
from app.feeds.files.sheets.table import Column, header_key, quote

_BLANK = re.compile(r"|[-–—?]|--|#?n/?a|nan|null|none|\\n|unknown|unavailable", re.I)
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "1,0", "ja", "sand", "sant", "sann", "wahr"), 1.0),
    **dict.fromkeys(
        ("false", "f", "no", "n", "0", "0.0", "0,0", "nej", "nei", "nein", "falsk", "falsch"), 0.0
    ),
}
_UNIT_IN_CELL = re.compile(r"(?<=\d)\s?([°º℃℉]?[a-zA-Z/³]{0,10}+)$")
_PLAIN = {mark: re.compile(rf"-?\d{{1,20}}(?:[{mark}]\d{{1,20}})?", re.ASCII) for mark in ".,"}
_PADDING = b"\x00\xef\xbb\xbf\xff\xfe \t\r\n"  # byte-order marks, the zeros of UTF-16, and white space
_SAMPLE_CELLS = 2000
_LARGEST = 500.0  # No home has a higher power in kW or a higher temperature.
_DECIMALS = 9  # Rounding removes the floating-point noise of a conversion.


class Fault(NamedTuple):
    """Marks the rows that cannot be read, and gives the reason for each."""

    is_bad: Bools
    reason: Callable[[int], str]


@dataclass
class Records:
    """A file's columns by field. Reading a column records its bad cells in `faults`."""

    cells: dict[str, Cells]
    suffixes: dict[str, str]
    ignored: list[str]
    separator: str
    options: ReadOptions
    faults: list[Fault] = field(default_factory=list)

    @property
    def lines(self) -> Ints:
        return next(iter(self.cells.values())).lines

    def refuse(self, name: str, is_bad: Bools, cause: str) -> None:
        cells = self.cells[name]
        self.faults.append(Fault(is_bad, lambda row: f"{name}: {quote(cells.at(row))} {cause}"))

    def flags(self, name: str) -> Floats:
        cells = self.cells[name]
        values = np.array([_FLAGS.get(cell.lower(), np.nan) for cell in cells.distinct])[cells.position]
        self.refuse(name, np.isnan(values) & ~cells.where(_BLANK.fullmatch), "is neither true nor false")
        return values

    def texts(self, name: str) -> list[str | None]:
        """Return a column as it was written, with None for a blank."""
        return [None if _BLANK.fullmatch(cell) else cell for cell in self.cells[name].whole().cells]

    def numbers(self, name: str) -> Floats:
        """Return a column in its field's unit, with NaN for a blank."""
        cells, units = self.cells[name], units_of(name)
        column, suffixes = self._without_units(name)
        values = _numbers(column, self._decimal_mark)
        is_bad = ~np.isfinite(values) & np.array([not _BLANK.fullmatch(cell) for cell in column.cells], bool)
        self.refuse(name, is_bad[cells.position], "is not a number; leave the cell empty if it is unknown")
        # A meter's code for "no value" is not converted, so that later checks can recognise it.
        is_real = np.isfinite(values) & ~np.isin(values, limits.no_value_codes(name))
        for suffix in set(suffixes) & units.keys():
            if (unit := units[suffix]) != (1, 0):
                chosen = is_real & (np.array(suffixes) == suffix)
                with np.errstate(over="ignore"):
                    values[chosen] = np.round(values[chosen] * unit.factor + unit.offset, _DECIMALS)
        return np.where(is_bad, np.nan, values + 0.0)[cells.position]

    def _without_units(self, name: str) -> tuple[Column, list[str]]:
        """Return the distinct cells, and the unit of each: its own, the header's, or that of --unit."""
        column, units = self.cells[name].each_once(), units_of(name)
        given = [key for key in _given_units(self.options) if key in units]
        bare, suffixes = list(column.cells), [self.suffixes[name] or "".join(given[:1])] * len(column.cells)
        for index, cell in enumerate(bare):
            if cell[-1:].isdigit() or not (match := _UNIT_IN_CELL.search(cell)):
                continue
            if (key := header_key(match[1])) in units:
                bare[index], suffixes[index] = cell[: match.start()], key
        return Column(name, bare, column.lines), suffixes

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self.options.decimal_mark:
            return DECIMAL_MARKS[self.options.decimal_mark]
        samples, bounded = [], []
        for name in filter(units_of, self.cells):
            column, suffixes = self._without_units(name)
            samples.append(Column(name, column.cells[:_SAMPLE_CELLS], column.lines))
            if name.endswith("_c") or (name.endswith("_kw") and suffixes[0].startswith("k")):
                bounded.append(samples[-1])
        shown = decimal_mark(samples, separator=self.separator, largest=np.inf)
        return shown or decimal_mark(bounded, separator=self.separator, largest=_LARGEST)


def read_records(
    content: bytes, names: Sequence[str], required: Sequence[str], options: ReadOptions, *, max_rows: int
) -> Records:
    """Read the columns of those fields that the file has. The first of `names` is an id."""
    content = table_content(content, names, options)

    def has(keys: set[str], name: str) -> bool:
        return names_any(keys, name) or (name == "time" and names_any(keys, "date"))

    table = load_big_table(content, lambda keys: all(has(keys, name) for name in required), options)
    table = table or load_big_table(
        content, lambda keys: len(keys) > 1 and any(has(keys, name) for name in required), options
    )
    if table is None:
        raise InvalidInputError(f"no header names the columns {', '.join(required)}; add one above the rows")
    header = table.top.names
    headings = find_headings(header, names)
    if "time" not in headings and "date" in headings:
        headings["time"] = headings.pop("date")
    for name in required:
        if name not in headings:
            cause = f"the header {quote(', '.join(header))} has no column for {name}; name one so"
            raise InvalidInputError(f"{cause}{_HINTS.get(name, '')}", field=name)
    return records_of(table, headings, options, id_name=names[0], max_rows=max_rows)


def table_content(content: bytes, names: Sequence[str], options: ReadOptions) -> bytes:
    """Check --unit against the fields, and return the file, unpacked."""
    for key in _given_units(options):
        if not any(key in units_of(name) for name in names):
            raise InvalidInputError(
                f"--unit {quote(key)} is not known; give one such as W or °F", field="unit"
            )

    if (files := unpack(content)) is not None:
        if len(files) != 1:
            raise InvalidInputError(f"the archive holds {len(files)} files; send one at a time")
        content = files[0][1]
    if content[:100].translate(None, _PADDING).startswith((b'[{"', b'{"')):
        raise InvalidInputError("this is JSON, but packed or not in UTF-8; send it as plain UTF-8")
    return content


def records_of(
    table: BigTable, headings: dict[str, Heading], options: ReadOptions, *, id_name: str | None, max_rows: int
) -> Records:
    header = table.top.names
    positions = [heading.position for heading in headings.values()]
    verbatim = headings[id_name].position if id_name in headings else None
    cells = dict(zip(headings, table.columns(positions, verbatim=verbatim, max_rows=max_rows), strict=True))
    suffixes = {name: heading.suffix for name, heading in headings.items()}
    if (units := _row_of_units(cells)) is not None:
        suffixes |= units
        cells = {name: each.take(np.arange(len(each.lines)) > 0) for name, each in cells.items()}
    ignored = [title for position, title in enumerate(header) if title and position not in positions]
    records = Records(cells, suffixes, ignored, table.top.separator, options)
    if len(records.lines) == 0:
        raise InvalidInputError("the file has a header and no rows")
    return records


_HINTS = {
    "device": ", or give the id of a file's one device with --device",
    "time": ", with the end of the period that each reading covers",
    "power_kw": ", with the mean power in kW or W, not energy or a meter's count",
}


def plain_id(cell: str) -> str:
    """Normalise the invisible changes that copying makes to an id: separate accents and no-break spaces."""
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\xa0", " ")


def _given_units(options: ReadOptions) -> list[str]:
    return [key for unit in re.split("[,;]", options.unit or "") if (key := header_key(unit))]


def _row_of_units(cells: dict[str, Cells]) -> dict[str, str] | None:
    """Return the units in the first row, if it holds units or dashes in place of values."""
    first = {name: header_key(each.at(0)) for name, each in cells.items() if len(each.lines)}
    units = {name: key for name, key in first.items() if key and units_of(name)}
    if (
        first
        and (units or not any(first.values()))
        and all(key in units_of(name) for name, key in units.items())
    ):
        return units
    return None


def _numbers(column: Column, mark: str | None) -> Floats:
    """Return the values, with NaN for text. An ambiguous number such as 1,234 raises an error."""
    values = np.full(len(column.cells), np.nan)
    is_plain = _PLAIN[mark].fullmatch if mark else re.compile(r"-?[0-9]{1,20}").fullmatch
    for index, cell in enumerate(column.cells):
        if is_plain(cell):
            values[index] = float(cell.replace(",", "."))
            continue
        alone = Column(column.name, [cell], [column.lines[index]])
        try:
            parse_numbers(alone, ".")
        except InvalidInputError:
            continue
        values[index] = parse_numbers(alone, mark)[0]
    return values
