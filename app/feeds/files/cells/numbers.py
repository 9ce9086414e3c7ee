"""Numbers as spreadsheets write them: with a decimal point or comma, and perhaps grouped in thousands."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from app.core.arrays import Floats
from app.feeds.files.sheets.table import Column

_SPELLING = str.maketrans("−–'’", "--  ")  # noqa: RUF001
_WIDE = re.compile(r"[\s\uff01-\uff5e]")
_NUMBER_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
# Most cells have a single mark, in a place where it cannot be a thousands separator.
_PLAIN = re.compile(r"-?\d{1,20}([.,])(?:\d\d?|\d{4,20})", re.ASCII)
_MAX_NUMBER_CHARACTERS = 64


def decimal_mark(columns: Iterable[Column], *, separator: str, largest: float) -> str | None:
    """Return the decimal mark that the file's numbers show, or None if they show both or neither.

    `largest` is the highest plausible value. If 41330 is over it, `41.330` must have a decimal point.
    """
    shown: set[str] = set()
    for column in columns:
        for cell in set(column.cells):
            readings = _readings(cell)
            if len(readings) == 2:
                readings = {mark: value for mark, value in readings.items() if abs(value) <= largest}
            if len(readings) == 1:
                shown.update(readings)
    if not shown and separator == ",":
        return "."
    return shown.pop() if len(shown) == 1 else None


def parse_numbers(column: Column, mark: str | None) -> Floats:
    """Return the column's values, with NaN for a blank."""
    known = {"": np.nan}
    for row, cell in enumerate(column.cells):
        if cell in known:
            continue
        readings = _readings(cell)
        if not readings:
            raise column.fault(row, "is not a number; correct it, or leave the cell empty if it is unknown")
        if mark not in readings and len(set(readings.values())) > 1:
            small, large = sorted(readings.values(), key=abs)
            raise column.fault(
                row, f"could be {small:g} or {large:g}; say which with --decimal-mark point or comma"
            )
        known[cell] = readings[mark] if mark in readings else readings.popitem()[1]
    return np.array([known[cell] for cell in column.cells], dtype=np.float64)


def _readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark with which it is a number."""
    if plain := _PLAIN.fullmatch(cell):
        return {plain[1]: float(cell.replace(",", "."))}
    if len(cell) > _MAX_NUMBER_CHARACTERS:
        return {}
    # Only spaces and full-width characters are normalised, since 10² must not become 102.
    if not cell.isascii():
        cell = _WIDE.sub(lambda match: unicodedata.normalize("NFKC", match[0]), cell)
    cell = cell.translate(_SPELLING)
    # Accountants write a negative number as (1.5) or 1.5-.
    if cell.startswith("(") and cell.endswith(")"):
        cell = f"-{cell[1:-1]}"
    elif cell.endswith("-"):
        cell = f"-{cell[:-1]}"
    return {
        mark: float(cell.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, number in _NUMBER_BY_DECIMAL_MARK.items()
        if number.fullmatch(cell)
    }
