"""Read files of prices and weather, and merge those of a kind into series."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from app.core.errors import InvalidInputError, TooLargeError
from app.core.series import Series
from app.core.timegrid import format_time
from app.feeds.files.documents import read_document
from app.feeds.files.documents.archives import unpack
from app.feeds.files.kinds import PRICES, Kind, Quantity
from app.feeds.files.options import NO_OPTIONS, ReadOptions
from app.feeds.files.rows import Rows, build_rows
from app.feeds.files.sheets.table import MAX_ROWS, quote
from app.feeds.files.sheets.text import read_bytes
from app.feeds.files.sheets.web_page import is_table_page
from app.feeds.files.sheets.workbook import is_workbook
from app.feeds.files.tables.columns import OtherContentError
from app.feeds.files.tables.reader import read_table, without_frames
from app.market import price_checks

# Publishers round differently, so two files agree when they are this close.
_ROUNDING = 0.051
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".epw")
_ABOUT_THE_DATA = re.compile(r"meta.?dat|read.?me|licen[cs]e|beschreibung|description", re.I)


def parse_rows(content: bytes, kind: Kind, options: ReadOptions = NO_OPTIONS) -> Rows:
    """Read a file's content. This is the one place that picks the format."""
    is_page = is_table_page(content[:100_000].decode("utf-8-sig", "ignore"))
    document = None if is_page else read_document(content, kind, options)
    rows = document or _read_tables(unpack(content) or [("", content)], kind, options)
    if not kind.is_price:
        return rows.held_over_wide_steps()
    zeros = price_checks.zero_days_warning(rows.series(kind.main)) if kind is PRICES else None
    return rows.noting(price_checks.per_kwh_warning(rows.column(kind.main)), zeros)


def _read_tables(files: list[tuple[str, bytes]], kind: Kind, options: ReadOptions) -> Rows:
    """Read one table, or join those of an archive. Notes that came with them are left out."""
    data = [
        (name, file) for name, file in files if not _ABOUT_THE_DATA.search(name.rpartition("/")[2])
    ] or files
    tables = [(name, file) for name, file in data if name.lower().endswith(_TABLE_SUFFIXES)] or data
    if sum(is_workbook(file) for _, file in tables) > 1:
        raise InvalidInputError("the archive holds several workbooks; unpack it, and give them one by one")
    parts, others, row_count = [], {}, 0
    for name, file in tables:
        try:
            parts.append(read_table(file, kind, options))
            if (row_count := row_count + len(parts[-1].start_s)) > MAX_ROWS:
                raise TooLargeError(f"the file gives more than the limit of {MAX_ROWS:,} rows; split it")
        except InvalidInputError as error:
            named = InvalidInputError(f"{quote(name)}: {error}", field=error.field) if name else error
            if not isinstance(error, OtherContentError):
                raise named from None
            others[name] = without_frames(named)
    if not parts:
        raise next(iter(others.values()))
    notes = [note for rows in parts for note in rows.notes]
    if others:
        notes.append(f"no {kind.name} table was found in {quote(', '.join(others))}, which is left out")
    if len(parts) == 1:
        return parts[0].noting(*notes)
    start_s = np.concatenate([rows.start_s for rows in parts])
    values = np.concatenate([rows.values for rows in parts])
    duration_s = np.concatenate([rows.duration_s for rows in parts])
    try:
        return build_rows(kind, start_s, values, range(len(start_s)), duration_s).noting(*notes)
    except InvalidInputError as error:
        raise InvalidInputError(
            f"the archive's files give different values of {error.field} for the same time; unpack it",
            field=error.field,
        ) from None


def read_rows(path: Path, kind: Kind, options: ReadOptions = NO_OPTIONS) -> Rows:
    try:
        return parse_rows(read_bytes(path), kind, options)
    except (InvalidInputError, TooLargeError) as error:
        raise type(error)(f"{path}: {error}", field=error.field) from None


def merge_files(paths: Sequence[Path], files: list[Rows], kind: Kind) -> list[Series]:
    """Return a series for each of the kind's quantities."""
    return [_merge(paths, files, quantity) if files else Series() for quantity in kind.quantities]


def _merge(paths: Sequence[Path], files: list[Rows], quantity: Quantity) -> Series:
    """Join the files, in any order. The finer step wins an overlap; at equal steps they must agree."""
    start_s = np.concatenate([rows.start_s for rows in files])
    duration_s = np.concatenate([rows.duration_s for rows in files])
    values = np.concatenate([rows.column(quantity) for rows in files])
    source = np.repeat(np.arange(len(files)), [len(rows.start_s) for rows in files])

    order = np.lexsort((values, start_s, -duration_s))
    order = order[~np.isnan(values[order])]
    start_s, duration_s, values, source = start_s[order], duration_s[order], values[order], source[order]
    conflicts = (np.diff(start_s) == 0) & (np.diff(duration_s) == 0) & (np.diff(values) > _ROUNDING)
    if conflicts.any():
        row = int(conflicts.argmax())
        raise InvalidInputError(
            f"{quantity.name} at {format_time(start_s[row])} is {values[row]} in {paths[source[row]]} but "
            f"{values[row + 1]} in {paths[source[row + 1]]}; cut the overlap out of one of them",
            field=quantity.name,
        )
    return Series.from_rows(start_s, values, duration_s)
