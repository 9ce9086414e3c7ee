"""Read prices or weather from a table, whoever wrote it."""

import re
import sys
from collections.abc import Collection

import numpy as np

from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S, QUARTER_S
from app.feeds.files.cells.dates import looks_like_time
from app.feeds.files.cells.times import SKIPPED
from app.feeds.files.kinds import Kind
from app.feeds.files.on_change import on_quarter_hours
from app.feeds.files.options import ReadOptions
from app.feeds.files.rows import Rows, build_rows
from app.feeds.files.sheets.sheets import load_texts, only_sheet
from app.feeds.files.sheets.table import Table, header_key, lines_of, quote
from app.feeds.files.sheets.text import check_text_size
from app.feeds.files.tables import services
from app.feeds.files.tables.clock import interval_start
from app.feeds.files.tables.columns import (
    OtherContentError,
    pick_columns,
    rows_of_coupled_auction,
    rows_of_zone,
)
from app.feeds.files.tables.epw import read_epw
from app.feeds.files.tables.headers import named_clock
from app.feeds.files.tables.layout import find_layout
from app.feeds.files.tables.repair import repaired
from app.feeds.files.tables.stamps import Stamps, find_stamps, read_starts_s
from app.feeds.files.tables.values import (
    assumed_unit,
    find_decimal_mark,
    read_cells,
    read_values,
    without_codes,
)
from app.feeds.files.zones import known_zone, pick_zone

_SUMMARY = re.compile(
    r"(?:(?:grand )?total|sum(?:me)?|i alt|gesamt"
    r"|average|avg|mean|gennemsnit|mittelwert|min(?:imum)?|max(?:imum)?):?",
    re.I,
)
_CREDIT = re.compile(r"(?:source|kilde|källa|quelle|note|generated|exported|data)\b|©", re.I)
_DIGIT_OF_A_VALUE = re.compile(r"(?<![A-Za-z^])\d")


def read_table(content: bytes, kind: Kind, options: ReadOptions) -> Rows:
    """Read a text file, or the one sheet of a workbook that holds this kind."""
    texts = load_texts(content, options)
    check_text_size(sum(map(sys.getsizeof, texts.values())))
    if len(texts) == 1:
        return _read_text(next(iter(texts.values())), kind, options)
    if all(map(known_zone, texts)) and kind.is_price:
        return _read_text(texts[pick_zone(texts, options.zone)], kind, options)
    found: dict[str, Rows] = {}
    errors: dict[str, InvalidInputError] = {}
    for name, text in texts.items():
        try:
            # Two such sheets are an error, so only one sheet's rows are ever held.
            found = dict.fromkeys([*found, name], _read_text(text, kind, options))
        except InvalidInputError as error:
            errors[name] = without_frames(error)
    # A faulty sheet of the wanted kind is an error. Otherwise another sheet would be read instead.
    faulty = [name for name, error in errors.items() if not isinstance(error, OtherContentError)]
    if not faulty and (rows := only_sheet(found)):
        return rows
    name = (faulty or list(errors))[0]
    raise InvalidInputError(
        f"sheet {quote(name)}: {errors[name]} (--sheet picks a sheet)", field=errors[name].field
    )


def without_frames(error: InvalidInputError) -> InvalidInputError:
    """Return an error that can be kept. The one that was raised holds on to its reader's whole table."""
    return type(error)(str(error), field=error.field)


def _read_text(text: str, kind: Kind, options: ReadOptions) -> Rows:
    text = repaired(text)
    if rows := read_epw(text, kind, options):
        return rows
    table = find_layout(services.with_one_block(text), options)
    if table is None:
        first_line = quote(next(filter(str.strip, lines_of(text)), "").strip())
        raise OtherContentError(
            f"no table of times and values was found; the file begins {first_line}, "
            f"and a clean {kind.name} file begins {kind.header}"
        )
    table, unit_row = _without_unit_row(_without_credits(table))
    if not table.rows:
        raise InvalidInputError("there are no rows under the header")
    stamps = find_stamps(table, options)
    positions = pick_columns(table, kind, options, stamps.positions)
    _check_not_split_at_commas(table, positions.values())
    table = _rows_of_data(table, stamps, list(positions.values()))
    table = rows_of_coupled_auction(rows_of_zone(table, kind, options.zone))

    is_clean = {"start", header_key(kind.main.name)}.issubset(table.keys)
    cells = [
        read_cells(table, i, quantity, unit_row[i], strict=is_clean) for quantity, i in positions.items()
    ]
    blank = np.logical_and.reduce([[not cell for cell in found.column.cells] for found in cells])
    service_clock = services.service_clock(table)
    clock = service_clock or named_clock(unit_row[stamps.positions[-1]])
    start_s = read_starts_s(table, stamps, options, clock, blank, on_grid=kind.is_price)
    step_s = int(np.diff(np.unique(start_s)).min(initial=HOUR_S))

    mark = find_decimal_mark(table, cells, options)
    values = np.full((len(start_s), len(kind.quantities)), np.nan)
    notes: list[str] = []
    for found in cells if kind.is_price or is_clean else [without_codes(each, mark, notes) for each in cells]:
        per_mwh = bool(service_clock) or services.is_per_mwh(table, positions[found.quantity])
        if not per_mwh and (note := assumed_unit(found, options)):
            notes.append(note)
        column = read_values(
            found, mark, options, step_s, per_mwh=per_mwh, is_main=found.quantity is kind.main
        )
        if services.is_mean_of_step_before(table, positions[found.quantity]):
            column = services.moved_back(start_s, column, step_s)
        values[:, kind.quantities.index(found.quantity)] = column
    real = start_s != SKIPPED
    rows = build_rows(kind, start_s[real], values[real], np.array(table.lines)[real].tolist())
    if (off_grid := real & (start_s % QUARTER_S != 0)).any():
        start_s, values = on_quarter_hours(rows.start_s, rows.values)
        rows = Rows(kind, start_s, np.full(len(start_s), QUARTER_S), values)
        notes.append(
            f"the times are not on quarter-hours, as on line {table.lines[int(off_grid.argmax())]}; "
            "each value is taken to hold until the next, and is put on quarter-hours"
        )
    return rows.noting(*notes)


def _without_credits(table: Table) -> Table:
    """Leave out the lines under a table that say where it is from."""
    end = len(table.rows)
    while (
        end and _CREDIT.match(table.rows[end - 1][0]) and not any(map(looks_like_time, table.rows[end - 1]))
    ):
        end -= 1
    return table if end == len(table.rows) else table.take(range(end))


def _check_not_split_at_commas(table: Table, positions: Collection[int]) -> None:
    """Refuse a file in which a spreadsheet has split 95,02 at its comma and saved it as 95,2."""
    if table.separator == ";" and table.names[-1].endswith(",") and len(table.names) - 1 in positions:
        raise InvalidInputError(
            "a spreadsheet has split this file at its decimal commas, which loses zeros; use the original"
        )


def _without_unit_row(table: Table) -> tuple[Table, list[str]]:
    if table.rows and not any(map(_DIGIT_OF_A_VALUE.search, table.rows[0])):
        return table.take(range(1, len(table.rows))), table.rows[0]
    return table, [""] * len(table.names)


def _rows_of_data(table: Table, stamps: Stamps, values: list[int]) -> Table:
    """Leave out a spreadsheet's totals, and remarks that have neither a time nor a value."""

    def is_data(row: list[str]) -> bool:
        when = row[stamps.when[0]]
        if when[:1].isdigit() and row[values[0]]:
            return True
        if not when[:1].isdigit() and any(map(_SUMMARY.fullmatch, [when] if when else row)):
            return False
        return any(row[i] for i in values) or len(stamps.when) > 1 or looks_like_time(interval_start(when))

    kept = [number for number, row in enumerate(table.rows) if is_data(row)]
    if not kept:
        raise InvalidInputError("there are no rows with a time or a value under the header")
    return table if len(kept) == len(table.rows) else table.take(kept)
