"""Read a column's numbers and convert them, from whichever unit the file names."""

import re
from dataclasses import dataclass, replace

import numpy as np

from app.core import limits
from app.core.arrays import Floats
from app.core.errors import InvalidInputError
from app.feeds.files.cells.numbers import decimal_mark, parse_numbers
from app.feeds.files.cells.units import convert, currency_of, find_unit, is_price_unit, words
from app.feeds.files.kinds import SOLAR, TEMPERATURE, Quantity
from app.feeds.files.options import DECIMAL_MARKS, ReadOptions
from app.feeds.files.sheets.table import Column, Table, quote
from app.feeds.files.tables.headers import unknown_unit
from app.market.price_checks import LARGEST_PER_KWH

NO_VALUE = frozenset(
    {"", "-", "--", "–", "—", "nan", "n/e", "n/a", "na", "n.a.", "#n/a", "#i/t", "#nv", "null", "none"}
    | {"unknown", "unavailable"}
)

IS_ASSUMED = "is assumed"  # by this, the service knows a note that needs an alert

_WITH_UNIT = re.compile(r"(-?)([^\d\s.,+(−-]{1,3})?\s?([-−]?\d[\d.,\s]*?)\s?([^\d\s.,)-][^\d]{0,10}2?)?")
_UNIT_COLUMNS = ("currency", "valuta", "währung", "unit", "units", "priceunit", "enhed", "einheit")
_OWN_UNITS = ("", "eur", "eur/mwh", "°C", "w/m2")
_MIN_ROWS_TO_JUDGE = 12
_STATION_CODES_C = (-99.9, -99.0, 99.9, 999.0, 999.9)  # weather stations have these too for "no value"


@dataclass(frozen=True)
class Cells:
    """A quantity's column with only numbers left in it, and each row's unit."""

    quantity: Quantity
    column: Column
    units: list[str | None]


def read_cells(table: Table, position: int, quantity: Quantity, unit_row: str, *, strict: bool) -> Cells:
    """Separate numbers from units. If `strict`, only an empty cell is blank, and no unit is converted."""
    column = table.at(position)
    unit, below = find_unit(column.name, quantity), find_unit(unit_row, quantity)
    if _plain(_combined(unit, below) or "") != _plain(_combined(below, unit) or "") or (
        strict and not below and unit_row not in NO_VALUE
    ):
        raise InvalidInputError(
            f"{column.name} has {quote(unit_row)} under it, which is another unit; correct one of them",
            field="unit",
        )
    beside = [
        table.column(name).cells for name in _UNIT_COLUMNS if name in table.keys and quantity is not SOLAR
    ]
    stated = _combined(_combined(_title_unit(table.preamble, quantity), unit), below)

    parted = {cell: _part(cell, quantity, strict=strict) for cell in set(column.cells)}
    notes = list(zip(*beside, (parted[cell][1] for cell in column.cells), strict=True))
    units = {note: _row_unit(stated, note, quantity) for note in set(notes)}
    numbers = replace(column, cells=[parted[cell][0] for cell in column.cells])
    return Cells(quantity, numbers, [units[note] for note in notes])


def _plain(unit: str) -> str:
    return unit.replace("€", "eur")


def _title_unit(title: str, quantity: Quantity) -> str | None:
    if quantity in (TEMPERATURE, SOLAR):
        match = re.search(r"°[CF]|Fahrenheit", title) if quantity is TEMPERATURE else None
        return find_unit(match[0], quantity) if match else None
    match = re.search(r"[^\s,;]{1,12} ?(?:/|per |pr\.? ) ?[MK]Wh", title, re.I)
    codes = re.search(r"\b(?:EUR|DKK|NOK|SEK|PLN|GBP|USD|CHF|CZK|HUF)\b|\b(?:in|i) MWh?\b", title)
    return find_unit((match or codes or [""])[0], quantity)


def _row_unit(unit: str | None, notes: tuple[str, ...], quantity: Quantity) -> str | None:
    for note in filter(None, notes):
        if note.casefold() in NO_VALUE:
            continue
        named = find_unit(note, quantity) if len(words(note)) <= 3 else None
        if named is None and not re.fullmatch("[A-Z]{3}", note):
            raise InvalidInputError(
                f"{quote(note)} is not a known unit or currency; correct it", field="unit"
            )
        unit = _combined(unit, named or note)
    return unit


def _combined(general: str | None, specific: str | None) -> str | None:
    """Combine two statements of a unit. The more specific wins, and the other fills in what it lacks."""
    if not general or not specific or specific.isupper():
        return specific or general
    (money, _, energy), (own_money, _, own_energy) = general.partition("/"), specific.partition("/")
    if money in ("øre", "öre", "ore", "ct", "c", "cent") and not own_energy:
        own_money = money if own_money in ("eur", "dkk", "nok", "sek") else own_money
    return f"{own_money or money}/{own_energy or energy}".rstrip("/")


def _part(cell: str, quantity: Quantity, *, strict: bool) -> tuple[str, str]:
    if not strict and cell.casefold() in NO_VALUE:
        return "", ""
    match = _WITH_UNIT.fullmatch(cell) if len(cell) < 64 else None
    unit = f"{match[2] or ''}{match[4] or ''}" if match else ""
    if not match or not unit or not find_unit(unit, quantity):
        return cell, ""
    if quantity not in (TEMPERATURE, SOLAR) and not all(map(is_price_unit, words(unit))):
        return cell, ""
    if strict and _plain(find_unit(unit, quantity) or "") not in _OWN_UNITS:
        return cell, ""
    return f"{match[1]}{match[3]}", unit


def find_decimal_mark(table: Table, cells: list[Cells], options: ReadOptions) -> str | None:
    """Return the decimal mark that the values show, or else the one that the rest of the table shows."""
    in_own_unit = all(_plain(unit or "") in _OWN_UNITS for c in cells for unit in set(c.units))
    largest = max(c.quantity.possible.high for c in cells) if in_own_unit else np.inf
    columns = [c.column for c in cells]
    # Commas between cells suggest a decimal point, unless the user has named the decimal mark.
    mark = decimal_mark(columns, separator="" if options.decimal_mark else table.separator, largest=largest)
    if mark is None and options.decimal_mark:
        return DECIMAL_MARKS[options.decimal_mark]
    if mark is None:
        columns += [table.at(position) for position in range(len(table.names))]
        mark = decimal_mark(columns, separator=table.separator, largest=np.inf)
    return mark


def without_codes(cells: Cells, mark: str | None, notes: list[str]) -> Cells:
    """Blank the numbers with which a weather station says that it has no value."""
    codes = limits.no_value_codes(cells.quantity.name)
    codes += _STATION_CODES_C if cells.quantity is TEMPERATURE else ()
    column, is_code = cells.column, np.isin(parse_numbers(cells.column, mark), codes)
    if not is_code.any():
        return cells
    row = int(is_code.argmax())
    notes.append(
        f'{quote(column.name)} has a code for "no value" in {is_code.sum()} of its rows, which are gaps; '
        f"the first is {column.cells[row]} on line {column.lines[row]}"
    )
    kept = ["" if blank else cell for cell, blank in zip(column.cells, is_code.tolist(), strict=True)]
    return replace(cells, column=replace(column, cells=kept))


def assumed_unit(cells: Cells, options: ReadOptions) -> str | None:
    """Return a note if neither the file nor --unit gives the whole unit of the values."""
    quantity, is_price = cells.quantity, cells.quantity not in (TEMPERATURE, SOLAR)
    given = None if quantity is SOLAR else find_unit(options.unit or "", quantity)
    for unit in {unit for unit, cell in zip(cells.units, cells.column.cells, strict=True) if cell}:
        whole = _combined(given, unit)
        if whole and not (is_price and "/" not in whole):
            continue
        lacking = "no unit" if whole is None else "only a currency"
        assumed = quantity.unit if whole is None else f"{currency_of(whole)}/MWh"
        remedy = "name it in the header" if quantity is SOLAR else "give --unit"
        title = quote(cells.column.name)
        return f"{title} names {lacking}, so {assumed} {IS_ASSUMED}; if that is wrong, {remedy}"
    return None


def read_values(
    cells: Cells, mark: str | None, options: ReadOptions, step_s: int, *, per_mwh: bool, is_main: bool
) -> Floats:
    """Return the converted values. `per_mwh` says that the source is known to price by the MWh."""
    quantity, values = cells.quantity, parse_numbers(cells.column, mark)
    is_code = np.isin(values, limits.no_value_codes(quantity.name))
    units = np.array([unit or "" for unit in cells.units])
    for unit in set(units[~np.isnan(values)].tolist()):
        rows = (units == unit) & ~is_code
        is_price = quantity not in (TEMPERATURE, SOLAR)
        given = find_unit(options.unit or "", quantity) if is_price else None
        if is_price and not given:
            _check_unit_is_known(cells.column, unit)
        if is_price and is_main and options.eur_rate and not (unit or options.unit or per_mwh):
            raise InvalidInputError(
                f"a rate is given, but {quote(cells.column.name)} names no currency; "
                "name it with --unit, such as DKK/MWh or EUR/MWh",
                field="unit",
            )
        # --unit may be meant for another file, so it is ignored where it contradicts this file's unit.
        if unit and given and (per_mwh or _is_other_money(unit, given)):
            given = None
        named = _combined(given, unit) if unit else None
        values[rows] = convert(values[rows], named, quantity, options, duration_s=step_s)
        if is_price and is_main and not (given or per_mwh or "/" in unit):
            _check_not_per_kwh(cells.column, values[rows])
    return quantity.checked(values, cells.column)


def _is_other_money(unit: str, given: str) -> bool:
    currencies = {currency_of(unit), currency_of(given)} - {None}
    return len(currencies) > 1 and not ("kroner" in currencies and currencies & {"DKK", "NOK", "SEK"})


def _check_unit_is_known(column: Column, unit: str) -> None:
    if named := unknown_unit(column.name, has_currency=bool(currency_of(unit))):
        raise InvalidInputError(
            f"{quote(named)} in {quote(column.name)} is not a known currency or unit; "
            "name the unit with --unit, such as EUR/MWh",
            field="unit",
        )


def _check_not_per_kwh(column: Column, values: Floats) -> None:
    known = np.abs(values[~np.isnan(values)])
    if len(known) >= _MIN_ROWS_TO_JUDGE and 0 < known.max() < LARGEST_PER_KWH:
        raise InvalidInputError(
            f"{quote(column.name)} does not say per what, and its prices look like those of a kWh; "
            "say which with --unit, such as EUR/kWh or EUR/MWh",
            field="unit",
        )
