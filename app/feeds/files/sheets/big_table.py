"""Read a million rows in little memory: a column stores its distinct cells, and an index for each row."""

import csv
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.sheets import load_texts, only_sheet
from app.feeds.files.sheets.table import Column, Table, find_table, header_key, quote

PORTION_CHARACTERS = 500_000
_MOST_LINES_IN_A_CELL = 100
_MOST_CELLS = 100_000_000  # Blank cells count too, since short rows are padded to the header's width.
# Of the columns that are read. These keep a reader under 1 GiB: see benchmarks/worst_files.py.
_MOST_READ_CELLS, _MOST_DISTINCT_CELLS = 20_000_000, 3_100_000
_MOST_HELD_MB, _INDEX_BYTES = 520, 90  # the text, and each different value with its place in the index
_MOST_JOINED_CHARACTERS = 30_000_000
_MAY_BE_TIDIED = re.compile(r"""["'“”‘’\u200b\u200e\u200f\ufeff]|[^\S\t\n](?:[,;\t|\n]|$)""")  # noqa: RUF001
_NOT_PLAIN = re.compile("[\"'“”‘’#`\u200b\u200e\u200f\ufeff]")  # noqa: RUF001
# How spreadsheets and our exports mark text: ="007", '=SUM, '007' and '007.
_GUARDED = re.compile(r"""="(.*)"|'([\s'"=+\-@\uff1d\uff0b\uff0d\uff20].*)|['‘“](.*)['’”]|'(\d.*)""")  # noqa: RUF001
_GUARDED_IN_EXPORT = re.compile(r"""="(.*)"|'(.*)""")
_EXPORTED = {"device", "time", "power_kw", "heating_flow_l_min", "hot_water_flow_l_min", "blocked"}


@dataclass(frozen=True)
class Cells:
    """A column. Row `i` holds `distinct[position[i]]`, and stands on `lines[i]`."""

    name: str
    distinct: list[str]
    position: Ints
    lines: Ints

    def at(self, row: int) -> str:
        return self.distinct[self.position[row]]

    def where(self, test: Callable[[str], object]) -> Bools:
        return np.array([bool(test(cell)) for cell in self.distinct], bool)[self.position]

    def take(self, rows: Bools) -> "Cells":
        if rows.all() and np.bincount(self.position, minlength=len(self.distinct)).all():
            return self
        used, position = np.unique(self.position[rows], return_inverse=True)
        return Cells(self.name, [self.distinct[i] for i in used], position, self.lines[rows])

    def joined(self, other: "Cells", join: Callable[[str, str], str]) -> "Cells":
        """Return what `join` makes of each row's two cells."""
        size = len(other.distinct)
        pairs, position = np.unique(
            self.position.astype(np.int64) * size + other.position, return_inverse=True
        )
        own, others = (np.fromiter(map(len, each.distinct), np.int64) for each in (self, other))
        if own[pairs // size].sum() + others[pairs % size].sum() > _MOST_JOINED_CHARACTERS:
            columns = f"{quote(self.name)} and {quote(other.name)} together"
            limit = f"{_MOST_JOINED_CHARACTERS:,} characters"
            raise TooLargeError(f"{columns} are over the limit of {limit}; send the file in parts")
        joined = [join(self.distinct[pair // size], other.distinct[pair % size]) for pair in pairs.tolist()]
        return Cells(self.name, joined, position, self.lines)

    def only(self, rows: Bools, name: str) -> "Cells":
        """Return a column that is blank outside these rows."""
        own, position = self.take(rows), np.zeros(len(rows), np.int64)
        position[rows] = own.position + 1
        return Cells(name, ["", *own.distinct], position, self.lines)

    def kept_for(self, rows: Bools) -> "Cells":
        """Return a column that has these rows' cells, and may be blank in the others."""
        if not rows.any():
            return Cells(self.name, [""], np.broadcast_to(np.int64(0), len(rows)), self.lines)
        is_kept = np.bincount(self.position[rows], minlength=len(self.distinct)) > 0
        distinct = np.where(is_kept, np.array(self.distinct, object), "").tolist()
        return Cells(self.name, distinct, self.position, self.lines)

    def each_once(self) -> Column:
        """Return the distinct cells, each with the first line that holds it."""
        first_lines = np.full(len(self.distinct), self.lines.max())
        np.minimum.at(first_lines, self.position, self.lines)
        return Column(self.name, self.distinct, first_lines.data)

    def whole(self) -> Column:
        return Column(self.name, np.array(self.distinct, object)[self.position].tolist(), self.lines.data)


@dataclass(frozen=True)
class BigTable:
    """`top` is the header with the first rows, and `text` the whole."""

    top: Table
    text: str

    def columns(self, positions: Sequence[int], *, verbatim: int | None, max_rows: int) -> list[Cells]:
        """Read these columns. The one at `verbatim` holds ids, which keep their quotes and spaces."""
        numbers: list[defaultdict[str, int]] = [defaultdict(count().__next__) for _ in positions]
        parts: list[list[Ints]] = [[] for _ in range(len(positions) + 1)]
        row_count, held_bytes = 0, sys.getsizeof(self.text)
        for columns, lines in self._portions(verbatim):
            if (row_count := row_count + len(lines)) > max_rows:
                raise TooLargeError(f"the file is over the limit of {max_rows} rows; send it in parts")
            if row_count * len(columns) > _MOST_CELLS:
                raise TooLargeError(f"the file is over the limit of {_MOST_CELLS} cells; send it in parts")
            for number, part, position in zip(numbers, parts, positions, strict=False):
                known = len(number)
                part.append(np.fromiter(map(number.__getitem__, columns[position]), np.int32, len(lines)))
                new = len(number) - known
                held_bytes += sum(map(sys.getsizeof, islice(reversed(number), new))) + _INDEX_BYTES * new
            parts[-1].append(lines)
            if row_count * len(positions) > _MOST_READ_CELLS or sum(map(len, numbers)) > _MOST_DISTINCT_CELLS:
                limit = f"{_MOST_READ_CELLS:,} values, or {_MOST_DISTINCT_CELLS:,} different ones"
                raise TooLargeError(f"the file is over the limit of {limit}; send it in parts")
            if held_bytes > _MOST_HELD_MB * 1e6:
                limit = f"{_MOST_HELD_MB} MB in memory"
                raise TooLargeError(f"the file's values are over the limit of {limit}; send it in parts")
        distincts = [list(numbers.pop(0)) for _ in positions]
        *codes, lines = (np.concatenate(parts.pop(0)) for _ in range(len(parts)))
        return [
            Cells(self.top.names[position], distinct, code, lines)
            for position, distinct, code in zip(positions, distincts, codes, strict=True)
        ]

    def _portions(self, verbatim: int | None) -> Iterator[tuple[list[list[str]], Ints]]:
        top, start = self.top, len(self.top.preamble)
        header = top.separator.join('"' + name.replace('"', '""') + '"' for name in top.names) + "\n"
        line, is_first = top.preamble.count("\n") + 1, True
        while is_first or start < len(self.text):
            end = _portion_end(self.text, start, len(top.names))
            portion = self.text[start:end]
            if not is_first and (columns := _split_plain(portion, top, verbatim)):
                yield columns, line + np.arange(len(columns[0]))
            else:
                yield _split(portion if is_first else header + portion, top, line - 2 + is_first, verbatim)
            start, line, is_first = end, line + portion.count("\n"), False


def is_export(header: Sequence[str]) -> bool:
    """Tell heatpool's own export of readings. Its ids are exact, and none of its rows is a remark."""
    return _EXPORTED.issubset(header)


def load_big_table(
    content: bytes, options: ReadOptions, *tests: Callable[[set[str]], bool]
) -> BigTable | None:
    """Return the table whose header passes the first of the tests that any header passes."""
    texts = load_texts(content, options, has_ids=True)
    for is_header in tests:
        found = [name for name, text in texts.items() if _top(text, is_header)]
        if (text := only_sheet({name: texts[name] for name in found})) and (top := _top(text, is_header)):
            return BigTable(top, text)
    return None


def _top(text: str, is_header: Callable[[set[str]], bool]) -> Table | None:
    return find_table(text[: _portion_end(text, 0, 1, most_lines=200)], is_header)


def _portion_end(text: str, start: int, width: int, most_lines: int | None = None) -> int:
    """Return the end of a line that lies in no quoted cell."""
    most_lines = most_lines or 4 * PORTION_CHARACTERS // width + 1
    lines = re.compile(rf"(?:.*\n){{0,{most_lines}}}+").match(text, start, start + PORTION_CHARACTERS)
    plain_end = end = text.find("\n", lines.end() if lines else start) + 1 or len(text)
    quotes = text.count('"', start, end)
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return end
        start, end = end, text.find("\n", end) + 1 or len(text)
        quotes += text.count('"', start, end)
    return plain_end


def _split_plain(portion: str, top: Table, verbatim: int | None) -> list[list[str]] | None:
    """Split machine-written rows several times faster than `_split`. Return None if they need tidying."""
    separator, width = top.separator, len(top.names)
    rows = portion.removesuffix("\n").split("\n")
    if (
        not top.names[-1]
        or _NOT_PLAIN.search(portion)
        or {row.count(separator) for row in rows} != {width - 1}
    ):
        return None
    cells = separator.join(rows).split(separator)
    columns = [list(map(str.strip, cells[position::width])) for position in range(width)]
    if "" in columns[0] or top.names[0] in columns[0]:
        return None
    if verbatim is not None and columns[verbatim] != cells[verbatim::width]:
        columns[verbatim] = [cell.lstrip() for cell in cells[verbatim::width]]
    return columns


def _split(text: str, top: Table, lines_before: int, verbatim: int | None) -> tuple[list[list[str]], Ints]:
    is_exact = is_export(top.names)
    try:
        table = find_table(text, {header_key(name) for name in top.names}.__eq__, has_remarks=not is_exact)
    except InvalidInputError as error:
        message = re.sub(r"^line (\d+)", lambda match: f"line {int(match[1]) + lines_before}", str(error))
        raise InvalidInputError(message, field=error.field) from None
    if table is None or len(table.names) != len(top.names):
        raise InvalidInputError("the header cannot be read; shorten it, and look for an unclosed quote")
    columns = [[row[position] for row in table.rows] for position in range(len(top.names))]
    if verbatim is not None and _MAY_BE_TIDIED.search(text):
        written = text.split("\n")
        columns[verbatim] = [
            _as_written(cell, written[line - 1], table.separator, verbatim, is_exact=is_exact)
            for cell, line in zip(columns[verbatim], table.lines, strict=True)
        ]
    return columns, np.array(table.lines, np.int64) + lines_before


def _as_written(tidied: str, line: str, separator: str, position: int, *, is_exact: bool) -> str:
    if not _MAY_BE_TIDIED.search(line):
        return tidied
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    written = cells[position] if position < len(cells) else ""
    if is_exact:
        guarded = _GUARDED_IN_EXPORT.fullmatch(written)
        return guarded[guarded.lastindex or 0] if guarded else written
    if guarded := _GUARDED.fullmatch(written) or _GUARDED.fullmatch(written.strip()):
        return guarded[guarded.lastindex or 0]
    return written.lstrip() if tidied and tidied in written else tidied
