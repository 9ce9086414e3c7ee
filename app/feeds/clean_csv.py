"""The clean CSV: a `start` column, and a column for each quantity under its own name."""

import math
import re
from collections.abc import Iterator

import numpy as np

from app.core.errors import InvalidInputError
from app.core.timegrid import format_time
from app.feeds.kinds import KINDS, Kind
from app.feeds.numbers import decimal_mark, parse_numbers
from app.feeds.rows import Rows, build_rows
from app.feeds.table import Table, find_table, header_key, quote
from app.feeds.times import parse_starts_s

_SUMMARY_LABELS = frozenset({"total", "grand total", "sum", "i alt", "average", "mean", "min", "max"})


def parse_clean_csv(text: str, kind: Kind, zone: str | None) -> Rows:
    table = _find(text, kind)
    if table is None:
        raise _no_header(text, kind)
    table = _rows_of_data(table, kind)
    if not table.rows:
        raise InvalidInputError("there are no rows under the header")
    table = _rows_of_zone(table, zone)
    start_s = parse_starts_s(table.column("start"))

    columns = {quantity: quantity.without_unit(table.column(quantity.name)) for quantity in kind.quantities}
    largest = max(quantity.possible.high for quantity in columns)
    mark = decimal_mark(columns.values(), separator=table.separator, largest=largest)
    values = [quantity.checked(parse_numbers(column, mark), column) for quantity, column in columns.items()]
    return build_rows(kind, start_s, np.column_stack(values), table.lines)


def format_clean_csv(rows: Rows) -> Iterator[str]:
    """Yield the lines. Prices that mix steps come out at the finest, and blank rows are left out."""
    rows = rows.at_finest_step() if rows.kind.is_price else rows
    yield f"{rows.kind.header}\n"
    for start_s, values in zip(rows.start_s.tolist(), rows.values.tolist(), strict=True):
        cells = ["" if math.isnan(value) else repr(value) for value in values]
        if any(cells):
            yield f"{format_time(start_s)},{','.join(cells)}\n"


def _find(text: str, kind: Kind) -> Table | None:
    return find_table(text, {"start", header_key(kind.main.name)}.issubset)


def _no_header(text: str, kind: Kind) -> InvalidInputError:
    for other in KINDS.values():
        if _find(text, other):
            return InvalidInputError(
                f"this is a {other.name} file, not a {kind.name} file, whose header is {kind.header}"
            )
    first_line = quote(text.strip().partition("\n")[0])
    return InvalidInputError(
        f"no header has the columns start and {kind.main.name}; the file begins {first_line}, "
        f"and a {kind.name} file begins {kind.header}"
    )


def _rows_of_data(table: Table, kind: Kind) -> Table:
    """Leave out a row of units under the header, and a spreadsheet's totals."""
    starts = table.column("start").cells
    rows = [row for row, cell in enumerate(starts) if cell.casefold().rstrip(":") not in _SUMMARY_LABELS]
    if rows and not any(character.isdigit() for character in starts[rows[0]]):
        first = table.take(rows[:1])
        cells = {quantity: first.column(quantity.name) for quantity in kind.quantities}
        if not any(re.search(r"(?<![m^])\d", column.cells[0]) for column in cells.values()):
            for quantity, column in cells.items():
                if not quantity.is_unit(column.cells[0]):
                    raise column.fault(0, f"is not {quantity.unit}; convert the values, and drop this row")
            rows = rows[1:]
    return table.take(rows)


def _rows_of_zone(table: Table, zone: str | None) -> Table:
    """Keep the rows of `zone`, where the file has a column that names each row's zone."""
    column = table.column("zone")
    if not any(column.cells):
        return table
    found = sorted({cell.upper() for cell in column.cells})
    listed = quote(", ".join(found))
    if zone is None:
        if len(found) > 1:
            raise InvalidInputError(f"the file holds the zones {listed}; pick one with --zone", field="zone")
        return table
    if zone not in found:
        raise InvalidInputError(f"the file has no rows for the zone {zone}, only for {listed}", field="zone")
    return table.take([row for row, cell in enumerate(column.cells) if cell.upper() == zone])
