"""From text to a table of cells: finds the separator and the header, and keeps each row's line number."""

import csv
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.options import flag_of

_SEPARATORS = ",;\t|"
_MAX_LINES_TO_HEADER = 100
_MAX_HEADER_CHARACTERS = 10_000
_MAX_QUOTED_CHARACTERS = 80
# A table is held as Python's strings. These keep a reader under 1 GiB: see benchmarks/worst_files.py.
MAX_ROWS = 1_100_000  # thirty years of quarter-hours, or a spreadsheet's most
MAX_ROW_CHARACTERS = 200_000
_MAX_CELLS = 5_000_000  # short rows are filled up to the header's width
_MAX_HELD_MB = 400  # the text, its rows and its different cells
_ROW_BYTES, _SHARED_CELLS = 130, 50_000
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_EMPTY_LINES = re.compile(r"\n+")
# Spreadsheets mark text as '... or ="...", and copied text brings invisible spaces.
_PADDING = " \t\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff\"'“”‘’"  # noqa: RUF001


@dataclass(frozen=True)
class Column:
    """One column's cells, and the line that each came from."""

    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    def fault(self, row: int, cause: str) -> InvalidInputError:
        where = f"line {self.lines[row]}: {self.name} {quote(self.cells[row])}"
        return InvalidInputError(f"{where} {cause}", field=self.name)


@dataclass(frozen=True)
class Line:
    """A line of a text, as one separator splits it."""

    number: int
    offset: int
    separator: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Rows as wide as the header, whose names are held as `header_key` gives them."""

    separator: str
    keys: list[str]
    rows: list[list[str]]
    lines: list[int]
    names: list[str] = field(default_factory=list)  # the header as it is written
    preamble: str = ""  # the lines above the header

    def at(self, position: int) -> Column:
        return Column(self.names[position], [row[position] for row in self.rows], self.lines)

    def position(self, typed: str, option: str) -> int:
        """Return the column that a user named: by its header, the start of it, or its number from 1."""
        names, wanted = [name.casefold() for name in self.names], typed.strip().casefold()
        for fits in (
            [name == wanted for name in names],
            [key == header_key(typed) != "" for key in self.keys],
            [str(number) == wanted for number in range(1, len(names) + 1)],
            [name.startswith(wanted) for name in names],
        ):
            if sum(fits) == 1:
                return fits.index(True)
        raise InvalidInputError(
            f"{flag_of(option)} {quote(typed)} is not one of the columns {quote(', '.join(self.names))}",
            field=option,
        )

    def column(self, name: str) -> Column:
        """Return the column of that name; one that the table lacks is blank."""
        positions = [position for position, key in enumerate(self.keys) if key == header_key(name)]
        if not positions:
            return Column(name, [""] * len(self.rows), self.lines)
        first, *repeats = ([row[position] for row in self.rows] for position in positions)
        if any(cells != first for cells in repeats):
            raise InvalidInputError(f"the header has {name} more than once; keep one", field=name)
        return Column(name, first, self.lines)

    def take(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])


def header_key(name: str) -> str:
    """Return what is left of a name without its case and punctuation: `Price (EUR/MWh)` is `priceeurmwh`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def quote(cell: str) -> str:
    """Return a cell as a message shows it: on one line, and short."""
    return repr(cell if len(cell) <= _MAX_QUOTED_CHARACTERS else cell[:_MAX_QUOTED_CHARACTERS] + "...")


def find_table(text: str, is_header: Callable[[set[str]], bool], *, has_remarks: bool = True) -> Table | None:
    """Return the table under the first line whose keys `is_header` accepts, or None if there is none."""
    for line in opening_lines(text):
        if is_header({header_key(cell) for cell in line.cells}):
            return table_at(text, line, has_remarks=has_remarks)
    return None


def opening_lines(text: str) -> Iterator[Line]:
    """Yield the lines among which a header may be, each once for each separator."""
    offset = skipped = 0
    for number in range(1, _MAX_LINES_TO_HEADER + 1):
        if empty := _EMPTY_LINES.match(text, offset):
            offset, skipped = empty.end(), skipped + len(empty[0])
        for separator in _SEPARATORS:
            record = next(_reader(lines_of(text[offset : offset + _MAX_HEADER_CHARACTERS]), separator), [])
            yield Line(number + skipped, offset, separator, _cells(record))
        offset = text.find("\n", offset) + 1
        if offset == 0:
            break


def table_at(text: str, line: Line, names: list[str] | None = None, *, has_remarks: bool = True) -> Table:
    """Return the table that `line` heads. With `names`, the line is its first row instead."""
    records = _records(text, line)
    header = names or next(records)[1]
    records = (each for each in records if any(each[1]) and not (has_remarks and _is_comment(each[1])))
    table = _read_table(header, records, line.separator, sys.getsizeof(text))
    return replace(table, preamble=text[: line.offset])


def lines_of(text: str, offset: int = 0) -> Iterator[str]:
    """Yield the lines with their ends. Unlike StringIO, this makes no copy of the text."""
    return map(re.Match.group, _LINE.finditer(text, offset))


def _reader(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _cells(record: list[str]) -> list[str]:
    return [cell.removeprefix('="').strip(_PADDING) for cell in record]


def _read_table(
    header: list[str], records: Iterator[tuple[int, list[str]]], separator: str, held_bytes: int
) -> Table:
    table = Table(
        separator, [header_key(cell) for cell in header], [], [], [" ".join(cell.split()) for cell in header]
    )
    width = len(header)
    most_rows = min(MAX_ROWS, _MAX_CELLS // width)
    # A comma at the end of the header adds no column, so a value under it is one too many.
    named_width = max(position for position, cell in enumerate(header) if cell) + 1
    shared: dict[str, str] = {}  # Cells that repeat, such as a zone's name, are held once.
    for line, cells in records:
        if cells == header:
            continue
        if any(cells[named_width if separator == "," else width :]):
            hint = "; with decimal commas, quote the numbers or use semicolons" if separator == "," else ""
            row = quote(separator.join(cells))
            raise InvalidInputError(
                f"line {line}: {row} has more cells than the header's {named_width}{hint}"
            )
        table.rows.append([*map(shared.setdefault, cells[:width], cells)] + [""] * (width - len(cells)))
        table.lines.append(line)
        if len(table.rows) > most_rows:
            _refuse_size()
        if len(shared) > _SHARED_CELLS:
            held_bytes += sum(map(sys.getsizeof, shared)) + 8 * len(shared)
            shared.clear()
            if held_bytes + len(table.rows) * (_ROW_BYTES + 8 * width) > _MAX_HELD_MB * 1e6:
                _refuse_size(f"{_MAX_HELD_MB} MB in memory, which is about 3 million different cells")
    return table


def _refuse_size(limit: str = f"{MAX_ROWS:,} rows or {_MAX_CELLS:,} cells") -> NoReturn:
    cause = f"the table has more than the limit of {limit}"
    raise TooLargeError(f"{cause}; split it, or remove the columns that are not needed")


def _is_comment(cells: list[str]) -> bool:
    """Tell a remark or a code fence from a row that begins with `#N/A` or `#1`."""
    return cells[0].startswith(("# ", "```")) or (cells[0].startswith("#") and not any(cells[1:]))


def _records(text: str, first: Line) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the line on which it starts."""
    separator, line, characters = first.separator, first.number, 0
    if text.count(separator, first.offset) > 2 * _MAX_CELLS:
        _refuse_size()

    def lines() -> Iterator[str]:
        nonlocal characters
        for each in lines_of(text, first.offset):  # A record with quotes can run over any number of them.
            if (characters := characters + len(each)) > 2 * MAX_ROW_CHARACTERS:
                raise csv.Error
            yield each

    try:
        for record in _reader(lines(), separator):
            characters = 0
            line_breaks = "".join(record).count("\n")
            # A cell may hold line breaks, but one that holds whole rows comes from an unclosed quote.
            if line_breaks and any(_swallows_rows(cell, separator) for cell in record):
                raise InvalidInputError(f"line {line}: a quote is opened and not closed; remove it")
            yield line, _cells(record)
            line += 1 + line_breaks
    except csv.Error:
        raise InvalidInputError(f"line {line}: a cell has no end; look for an unclosed quote") from None


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(separator in part and re.search(r"\d:\d\d", part) for part in cell.split("\n")[1:])
