"""Read named columns of ids, numbers and flags, for both device lists and readings."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.core import limits
from app.core.arrays import Bools, Floats, Ints
from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.cells.numbers import decimal_mark, parse_numbers
from app.feeds.files.documents.archives import unpack
from app.feeds.files.homes.entities import find_entities, long_columns
from app.feeds.files.homes.headings import (
    Heading,
    as_energy,
    find_all_headings,
    is_unit,
    names_any,
    own_unit,
    units_of,
    why_not_electric,
)
from app.feeds.files.options import DECIMAL_MARKS, ReadOptions
from app.feeds.files.sheets.big_table import BigTable, Cells, load_big_table
from app.feeds.files.sheets.table import Column, Table, header_key, quote

TIME_FIELDS = ("time", "start", "end", "date")
_UNIT_COLUMN = re.compile("units?|uom|unitofmeasure(?:ment)?|(?:måle)?enhe[dt]|einheit")
_BARE_AMOUNT = re.compile("value|amount|quantity|volume|menge|mængde")
_BLANK = re.compile(r"|[-–—?]|--|#?n/?a|nan|null|none|\\n|unknown|unavailable", re.I)
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "1,0", "ja", "sand", "sant", "sann", "wahr"), 1.0),
    **dict.fromkeys(
        ("false", "f", "no", "n", "0", "0.0", "0,0", "nej", "nei", "nein", "falsk", "falsch"), 0.0
    ),
}
_UNIT_IN_CELL = re.compile(r"(?<=\d)\s?([°º℃℉]?[a-zA-Z/²³]{0,10}+)$")
_PLAIN = {mark: re.compile(rf"-?\d{{1,20}}(?:[{mark}]\d{{1,20}})?", re.ASCII) for mark in ".,"}
_PADDING = b"\x00\xef\xbb\xbf\xff\xfe \t\r\n"  # byte-order marks, the zeros of UTF-16, and white space
_SAMPLE_CELLS = 2000
_MOST_CELLS_WITH_UNITS = 1_000_000  # different ones in a column; each is held with and without its unit
MOST_LIKELY_KW = _LARGEST = 500.0  # No home has a higher power in kW or a higher temperature.
_LEAST_ROOM_F = 45.0  # A room that is usually warmer is in °F.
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
    header: list[str]  # the columns' titles, or the sensors of a long table
    time_field: str  # one of `TIME_FIELDS`: what the column under `time` was found as
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed or left out
    assumed: dict[str, str] = field(default_factory=dict)  # the unit of each field whose file names none
    reported: dict[str, Bools] = field(default_factory=dict)  # in a long table, the rows of each field

    @property
    def is_long(self) -> bool:
        return bool(self.reported)

    def rename(self, name: str, new_name: str) -> str:
        self.cells[new_name], self.suffixes[new_name] = self.cells.pop(name), self.suffixes.pop(name)
        if name in self.reported:
            self.reported[new_name] = self.reported.pop(name)
        return new_name

    def drop(self, name: str) -> None:
        self.ignored.append(self.cells.pop(name).name)
        self.assumed.pop(name, None)

    def all_notes(self) -> list[str]:
        units = [f"{unit} for {quote(self.cells[name].name)}" for name, unit in self.assumed.items()]
        assumed = (
            f"the file names no unit, so it is assumed: {', '.join(units)}; if that is wrong, give --unit"
        )
        return [*self.notes, *[assumed] * bool(units)]

    def guess_units(self, values: dict[str, Floats]) -> None:
        """Convert the columns with no unit that can only be in W. A long table has no header to say °F."""

        def level(name: str, percent: int) -> float:
            known = values[name][
                ~np.isin(values[name], limits.no_value_codes(name)) & ~np.isnan(values[name])
            ]
            return float(np.percentile(known, percent)) if len(known) else 0.0

        rooms = [name for name in self.assumed if name.endswith("indoor_c")]
        is_fahrenheit = self.is_long and any(level(name, 50) > _LEAST_ROOM_F for name in rooms)
        for name in self.assumed:
            if name.endswith("_kw") and level(name, 99) > MOST_LIKELY_KW:
                self.assumed[name] = "W"
            elif name.endswith("_c") and is_fahrenheit:
                self.assumed[name] = "°F"
            else:
                continue
            unit, is_code = units_of(name)[header_key(self.assumed[name])], limits.no_value_codes(name)
            converted = np.round(values[name] * unit.factor + unit.offset, _DECIMALS)
            values[name] = np.where(np.isin(values[name], is_code), values[name], converted)

    @property
    def lines(self) -> Ints:
        return next(iter(self.cells.values())).lines

    def refuse(self, name: str, is_bad: Bools, cause: str) -> None:
        # A fault outlives the reading of its file, so it holds on to no cell but those that it will quote.
        cell_at = self.cells[name].kept_for(is_bad).at
        self.faults.append(Fault(is_bad, lambda row: f"{name}: {quote(cell_at(row))} {cause}"))

    def let_go(self, *names: str) -> None:
        """Free the text of columns that have been read. Their titles and lines stay."""
        for name in self.cells.keys() & names:
            self.cells[name] = self.cells[name].kept_for(np.zeros(len(self.lines), bool))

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
        if not any(suffixes) and is_real.any():
            self.assumed[name] = own_unit(name)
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
                _check_room_for_units(self.cells[name])
                bare[index], suffixes[index] = cell[: match.start()], sys.intern(key)
        return Column(name, bare, column.lines), suffixes

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self.options.decimal_mark:
            return DECIMAL_MARKS[self.options.decimal_mark]
        samples, bounded = [], []
        for name in filter(units_of, self.cells):
            column, suffixes = self._without_units(name)
            samples.append(Column(name, column.cells[:_SAMPLE_CELLS], column.lines))
            if name.endswith("_c") or (name.endswith("_kw") and suffixes[-1].startswith("k")):
                bounded.append(samples[-1])
        shown = decimal_mark(samples, separator=self.separator, largest=np.inf)
        return shown or decimal_mark(bounded, separator=self.separator, largest=_LARGEST)


def read_records(
    content: bytes,
    names: Sequence[str],
    required: Sequence[str],
    options: ReadOptions,
    *,
    max_rows: int,
    named: Mapping[str, str] | None = None,
) -> Records:
    """Read the columns of those fields that the file has. The first of `names` is an id.

    `named` gives the columns that the user picked.
    """
    content, named = table_content(content, names, options), named or {}

    def has(keys: set[str], name: str) -> bool:
        if name in named:
            return named[name].isdigit() or any(key.startswith(header_key(named[name])) for key in keys)
        return any(names_any(keys, each) for each in (TIME_FIELDS if name == "time" else [name]))

    table = load_big_table(
        content,
        options,
        lambda keys: len(keys) > 1 and all(has(keys, name) for name in {*required, *named}),
        lambda keys: len(keys) > 1 and any(has(keys, name) for name in names),
    )
    del content  # unpacked, it is as large as the table's text
    if table is None:
        raise InvalidInputError(f"no header names the columns {', '.join(required)}; add one above the rows")
    records = records_of(table, names, named, options, id_name=names[0], max_rows=max_rows)
    for name in required:
        if name not in records.cells:
            cause = f"the header {quote(', '.join(table.top.names))} has no column for {name}; name one so"
            raise InvalidInputError(f"{cause}{_HINTS.get(name, '')}", field=name)
    return records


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
    table: BigTable,
    names: Sequence[str],
    named: Mapping[str, str],
    options: ReadOptions,
    *,
    id_name: str | None,
    max_rows: int,
    find_more: Callable[[Table, dict[str, Heading]], None] | None = None,
) -> Records:
    """Read a table with a column for each field, or a long one. `find_more` may add to the former's."""
    top = table.top
    long = long_columns(top.keys) if "time" in names else None
    keys = [name for name in names if name in (id_name, *TIME_FIELDS)] if long else list(names)
    # A column of units may be headed as one of ids is, so its cells decide.
    unit_at = next((at for at, key in enumerate(top.keys) if _holds_units(key, top, at)), None)
    hidden = (unit_at, *(long or ()))
    header = replace(top, names=["" if at in hidden else title for at, title in enumerate(top.names)])
    headings = find_all_headings(
        header, keys, {n: typed for n, typed in named.items() if not long or n in keys}
    )
    if find_more and not long:
        find_more(header, headings)
    time_field = _settle_times(headings)
    positions = {name: heading.position for name, heading in headings.items()}
    if "time" in headings and (rival := headings["time"].rival) is not None:
        positions["other time"] = rival
    positions |= {"entity": long[0], "state": long[1]} if long else {}
    positions |= {} if unit_at is None else {"unit": unit_at}
    verbatim = positions.get(id_name or "")
    columns = table.columns(list(positions.values()), verbatim=verbatim, max_rows=max_rows)
    cells, suffixes = dict(zip(positions, columns, strict=True)), {n: h.suffix for n, h in headings.items()}
    if (units := _row_of_units(cells)) is not None:
        suffixes |= units
        cells = {name: each.take(np.arange(len(each.lines)) > 0) for name, each in cells.items()}
    ignored = [title for at, title in enumerate(top.names) if title and at not in positions.values()]
    records = Records(cells, suffixes, ignored, top.separator, options, top.names, time_field)
    if len(columns) and len(records.lines) == 0:
        raise InvalidInputError("the file has a header and no rows")
    if long:
        values = [name for name in names if name not in keys]
        _spread_entities(records, values, {name: typed for name, typed in named.items() if name not in keys})
    _apply_units(records, named)
    return records


def _holds_units(key: str, top: Table, position: int) -> bool:
    if not _UNIT_COLUMN.fullmatch(key):
        return False
    return key == "unitofmeasurement" or any(
        is_unit(row[position]) and (len(row[position]) > 1 or row[position] == "W") for row in top.rows
    )


def _settle_times(headings: dict[str, Heading]) -> str:
    """Put the column that dates the rows under `time`, and return which field it was found as."""
    if "time" in headings:
        order = ["time"]
    else:
        order = [name for name in ("end", "start", "date") if name in headings]
    if order and order[0] != "time":
        headings["time"] = headings.pop(order[0])
    if order[:2] != ["end", "start"]:
        headings.pop("start", None)
    headings.pop("end", None)
    return order[0] if order else "time"


def _spread_entities(records: Records, names: Sequence[str], named: Mapping[str, str]) -> None:
    """Give each sensor of a long table a column, which is blank in the other sensors' rows."""
    entities, states = records.cells.pop("entity"), records.cells.pop("state")
    found = find_entities(entities, states, names, named)
    for name, (position, suffix, _) in found.items():
        records.reported[name] = entities.position == position
        records.cells[name] = states.only(records.reported[name], entities.distinct[position])
        records.suffixes[name] = suffix
    used = {heading.position for heading in found.values()}
    records.ignored += [entity for at, entity in enumerate(entities.distinct) if at not in used]
    records.header = entities.distinct
    if not found:
        raise InvalidInputError(
            why_not_electric(entities.distinct)
            or f"it is not clear what the sensors {quote(', '.join(entities.distinct))} measure; "
            "name them with --indoor-column and the like"
        )
    if not named.keys() >= found.keys():
        taken = ", ".join(f"{quote(records.cells[name].name)} as {name}" for name in found)
        records.notes.append(f"the sensors are taken by their names: {taken}")


def _apply_units(records: Records, named: Mapping[str, str]) -> None:
    """Write a column of units into the values beside it. Where it or --unit says so, a power is an energy."""
    unit_cells, given = records.cells.pop("unit", None), _given_units(records.options)
    for name in [name for name in records.cells if units_of(name) and not records.suffixes[name]]:
        cells, own = records.cells[name], list(given)
        if unit_cells:
            beside = unit_cells.take(cells.where(bool))
            own = [key for unit in beside.distinct if (key := header_key(unit))] or own
        if name.endswith("_kw") and units_of(name).keys().isdisjoint(own) and units_of("_kwh").keys() & own:
            name = records.rename(name, as_energy(name))
        elif name == "energy_kwh" and _BARE_AMOUNT.fullmatch(header_key(cells.name)):
            if units_of("power_kw").keys() & own and "power_kw" not in records.cells:
                name = records.rename(name, "power_kw")
            elif units_of(name).keys().isdisjoint(own) and name not in named:
                records.drop(name)  # it could be anything
                continue
        # In a wide table, the one column of units is that of the power or the energy.
        if unit_cells and (records.is_long or units_of(name).keys() & own):
            _check_room_for_units(cells)
            records.cells[name] = cells.joined(
                unit_cells, lambda cell, unit: f"{cell} {unit}".strip() if cell[-1:].isdigit() else cell
            )


def _check_room_for_units(cells: Cells) -> None:
    if len(cells.distinct) > _MOST_CELLS_WITH_UNITS:
        limit = f"{_MOST_CELLS_WITH_UNITS:,} different values with units"
        raise TooLargeError(f"{quote(cells.name)} has more than the limit of {limit}; send the file in parts")


_HINTS = {
    "device": ", give --device-column, or give the id of a file's one device with --device",
    "time": ", or give --time-column",
}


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
