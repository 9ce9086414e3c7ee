"""From text to a table of cells: finds the separator and the header, and keeps each row's line number."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.options import flag_of

_SEPARATORS = ",;\t|"
_MAX_LINES_TO_HEADER = 100
_MAX_HEADER_CHARACTERS = 10_000
_MAX_QUOTED_CHARACTERS = 80
_MAX_CELLS = 50_000_000  # short rows are filled up to the header's width
_EMPTY_LINES = re.compile(r"\n+")
# Spreadsheets mark text as '... or ="...", and copied text brings invisible spaces.
_PADDING = " \t\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f\"'“”‘’"  # noqa: RUF001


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


def find_table(text: str, is_header: Callable[[set[str]], bool]) -> Table | None:
    """Return the table under the first line whose keys `is_header` accepts, or None if there is none."""
    for line in opening_lines(text):
        if is_header({header_key(cell) for cell in line.cells}):
            return table_at(text, line)
    return None


def opening_lines(text: str) -> Iterator[Line]:
    """Yield the lines among which a header may be, each once for each separator."""
    offset = skipped = 0
    for number in range(1, _MAX_LINES_TO_HEADER + 1):
        if empty := _EMPTY_LINES.match(text, offset):
            offset, skipped = empty.end(), skipped + len(empty[0])
        for separator in _SEPARATORS:
            record = next(_reader(text[offset : offset + _MAX_HEADER_CHARACTERS], separator), [])
            yield Line(number + skipped, offset, separator, _cells(record))
        offset = text.find("\n", offset) + 1
        if offset == 0:
            break


def table_at(text: str, line: Line, names: list[str] | None = None) -> Table:
    """Return the table that `line` heads. With `names`, the line is its first row instead."""
    records = _records(text[line.offset :], line.separator, line.number)
    header = names or next(records)[1]
    return replace(_read_table(header, records, line.separator), preamble=text[: line.offset])


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _cells(record: list[str]) -> list[str]:
    return [cell.removeprefix('="').strip(_PADDING) for cell in record]


def _read_table(header: list[str], records: Iterator[tuple[int, list[str]]], separator: str) -> Table:
    table = Table(
        separator, [header_key(cell) for cell in header], [], [], [" ".join(cell.split()) for cell in header]
    )
    width = len(header)
    # A comma at the end of the header adds no column, so a value under it is one too many.
    named_width = max(position for position, cell in enumerate(header) if cell) + 1
    for line, cells in records:
        if not any(cells) or _is_comment(cells) or cells == header:
            continue
        if any(cells[named_width if separator == "," else width :]):
            hint = "; with decimal commas, quote the numbers or use semicolons" if separator == "," else ""
            row = quote(separator.join(cells))
            raise InvalidInputError(
                f"line {line}: {row} has more cells than the header's {named_width}{hint}"
            )
        table.rows.append(cells + [""] * (width - len(cells)))
        table.lines.append(line)
        if len(table.rows) * width > _MAX_CELLS:
            raise TooLargeError(f"the table has more than the limit of {_MAX_CELLS:,} cells")
    return table


def _is_comment(cells: list[str]) -> bool:
    """Tell a remark or a code fence from a row that begins with `#N/A` or `#1`."""
    return cells[0].startswith(("# ", "```")) or (cells[0].startswith("#") and not any(cells[1:]))


def _records(body: str, separator: str, line: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the line on which it starts."""
    try:
        for record in _reader(body, separator):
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
