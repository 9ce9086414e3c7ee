"""Find a table of times and values in a text: by its header's names, or else by its first row of data."""

import re
from dataclasses import replace

from app.feeds.files.cells.dates import looks_like_time
from app.feeds.files.cells.units import find_unit, is_price_unit, words
from app.feeds.files.kinds import PRICE, SOLAR, TEMPERATURE
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import Line, Table, header_key, opening_lines, table_at
from app.feeds.files.tables.clock import interval_start
from app.feeds.files.tables.headers import named_clock, read_header

_NUMBER = re.compile(r"[-+−]?\d+(?:[.,]\d+)?")


def find_layout(text: str, options: ReadOptions) -> Table | None:
    lines = [line for line in opening_lines(text) if sum(map(bool, line.cells)) > 1]
    headers = [line for line in lines if _is_header(line.cells, options)]
    for header in headers:
        below = next((line for line in lines if _follows(line, header)), None)
        # A title or a row of group names may use the same words as the header under it.
        is_title = below in headers if below else header.number < headers[-1].number
        if not is_title or "start" in map(header_key, header.cells):
            return table_at(text, header)
    return _by_first_row(text, lines)


def _follows(line: Line, above: Line) -> bool:
    return line.separator == above.separator and line.number > above.number


def _is_header(cells: list[str], options: ReadOptions) -> bool:
    headers = [read_header(cell) for cell in cells if cell]
    keys = {header.key for header in headers} - {""}
    if "utcoffsetseconds" in keys:  # Open-Meteo's table of locations
        return False
    has_time = any(header.is_time for header in headers) or header_key(options.time_column or "") in keys
    has_value = any(header.quantity or header.is_plain_value for header in headers)
    return (
        has_time
        and (has_value or header_key(options.value_column or "") in keys)
        and not any(map(_is_time, cells))
        and not all(_is_unit(header.name) for header in headers)
    )


def _is_unit(cell: str) -> bool:
    found = words(cell)
    if len(found) <= 2 and named_clock(cell) and found[0] in ("utc", "gmt", "cet", "eet"):
        return True
    is_weather = len(cell) < 8 and (find_unit(cell, TEMPERATURE) or find_unit(cell, SOLAR))
    return bool(is_weather or (find_unit(cell, PRICE) and all(map(is_price_unit, found))))


def _is_time(cell: str) -> bool:
    return looks_like_time(interval_start(cell))


def _is_data(line: Line) -> bool:
    times = [_is_time(cell) for cell in line.cells]
    rest = line.cells[: times.index(True)] + line.cells[times.index(True) + 1 :] if any(times) else []
    return any(_NUMBER.fullmatch(cell) for cell in rest)


def _by_first_row(text: str, lines: list[Line]) -> Table | None:
    """Take the line above the first row of data as the header, or number the columns if there is none."""
    rows = [line for line in lines if _is_data(line)]
    if not rows:
        return None
    # With decimal commas, a line splits at commas too.
    first = max(
        (line for line in rows if line.number == rows[0].number), key=lambda row: row.separator != ","
    )
    above = [line for line in opening_lines(text) if _follows(first, line) and any(line.cells)]
    if above and len(above[-1].cells) >= len(first.cells) and not any(map(_is_time, above[-1].cells)):
        named = [cell for cell in above[-1].cells if cell]
        if len(named) > 1 or not above[-1].cells[0]:
            return table_at(text, above[-1])
    numbers = [f"column {position + 1}" for position in range(len(first.cells))]
    return replace(table_at(text, first, numbers), keys=[""] * len(numbers))
