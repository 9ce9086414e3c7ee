"""Which columns of a file hold a house's record: those that the user names, or else the usual names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from app.core.errors import InvalidInputError
from app.feeds.files.homes.entities import long_columns
from app.feeds.files.homes.headings import Heading, names_any, units_of
from app.feeds.files.homes.records import TIME_FIELDS, Records, records_of, table_content
from app.feeds.files.options import ReadOptions, flag_of
from app.feeds.files.sheets.big_table import load_big_table
from app.feeds.files.sheets.table import Table, header_key, quote

MOST_ROOMS = 12
FIELDS = (*TIME_FIELDS, "indoor_c", "outdoor_c", "heat_kw", "heat_kwh", "solar_w_m2")
# If no column has a field's own name, the symbols of the grey-box literature are tried.
_SYMBOLS = {
    "time": "timedate|t|(?:time|elapsed)(?:h|hours?|min|minutes|sec|seconds|d|days)?|hours?",
    "indoor_c": "y?ti|tint|tair|tz(?:one)?|(?:temp(?:erature)?)?(?:interior|zone)(?:temp(?:erature)?)?",
    "outdoor_c": "ta|to|tamb?|text|(?:temp(?:erature)?)?(?:exterior|ext|amb)(?:temp(?:erature)?)?",
    "heat_kw": "ph|phea|pheat|q|qh|qheat|phih|(?:electric(?:al)?)?power",
    "solar_w_m2": "ps|isol|gv|qsol|phis",
}
_OPTIONS = {
    "time": "time",
    "indoor_c": "indoor",
    "outdoor_c": "outdoor",
    "heat_kw": "heat",
    "solar_w_m2": "sun",
}


@dataclass(frozen=True)
class NamedColumns:
    """Each column is named by its header, the header's start or its number. `indoor` may name several."""

    time: str | None = None
    indoor: Sequence[str] = ()
    outdoor: str | None = None
    heat: Sequence[str] = ()
    sun: str | None = None

    def of(self, field: str) -> Sequence[str]:
        named = getattr(self, _OPTIONS[field])
        return [named] if isinstance(named, str) else named or ()


def house_records(content: bytes, named: NamedColumns, options: ReadOptions, max_rows: int) -> Records:
    """Read the house's columns. Further columns of a field are `2_indoor_c` and so on."""
    if max(len(named.indoor), len(named.heat)) > MOST_ROOMS:
        raise InvalidInputError(f"a house may have at most {MOST_ROOMS} rooms")

    def fields_in(keys: set[str]) -> int:
        return sum(
            names_any(keys, field)
            or any(_symbol(key, field) for key in keys)
            or any(header_key(typed) in keys for typed in named.of(field) if not typed.isdigit())
            for field in _OPTIONS
        )

    table = load_big_table(
        table_content(content, FIELDS, options),
        options,
        lambda keys: fields_in(keys) >= 3 or long_columns(list(keys)) is not None,
        lambda keys: sum(bool(re.match(r"[^\W\d]", key)) for key in keys) >= 3,
    )
    if table is None:
        raise InvalidInputError(
            "no header names the columns time, indoor_c, outdoor_c, heat_kw; add one above the rows"
        )
    typed = {
        field if number == 1 else f"{number}_{field}": column
        for field in _OPTIONS
        for number, column in enumerate(named.of(field), 1)
    }
    records = records_of(
        table, FIELDS, typed, options, id_name=None, max_rows=max_rows, find_more=_add_symbols
    )
    _drop_totals(records)
    if "heat_kw" in records.cells and "heat_kwh" in records.cells:
        records.drop("heat_kwh")
    for field, option in _OPTIONS.items():
        if records.cells.keys().isdisjoint([field, f"{field}h"]) and field != "solar_w_m2":
            lacking = "the sensors {} have no one" if records.is_long else "the header {} has no one column"
            cause = f"{lacking.format(quote(', '.join(records.header)))} for {field}"
            raise InvalidInputError(f"{cause}; name it with {flag_of(f'{option}_column')}", field=field)
    return records


def _drop_totals(records: Records) -> None:
    """Leave out a last row that has no time, as a spreadsheet's totals have not."""
    if (
        "time" in records.cells
        and len(records.lines) > 1
        and not re.search(r"\d", records.cells["time"].at(-1))
    ):
        records.notes.append(f"line {records.lines[-1]} has no time, and is left out as a row of totals")
        is_kept = records.lines != records.lines[-1]
        records.cells = {name: cells.take(is_kept) for name, cells in records.cells.items()}
        records.reported = {name: rows[is_kept] for name, rows in records.reported.items()}


def _add_symbols(top: Table, headings: dict[str, Heading]) -> None:
    if "end" in headings and "start" not in headings and top.keys[headings["end"].position] == "to":
        del headings["end"]  # To is the outdoor temperature
    found_fields = {"time" if name in TIME_FIELDS else name for name in headings}
    for field in [field for field in _OPTIONS if field not in found_fields]:
        taken = {heading.position for heading in headings.values()}
        found = [
            Heading(at, match[1])
            for at, key in enumerate(top.keys)
            if at not in taken and (match := _symbol(key, field))
        ]
        if field == "time" and found:  # The longer name is likelier to hold the date and time.
            headings[field] = max(found, key=lambda heading: len(top.keys[heading.position]))
        elif field == "time" and not top.keys[0]:  # pandas writes its index with no header.
            headings[field] = Heading(0, "")
        elif len(found) == 1 and not (field == "heat_kw" and "heat_kwh" in headings):
            headings[field] = found[0]


def _symbol(key: str, field: str) -> re.Match[str] | None:
    return re.fullmatch(f"(?:{_SYMBOLS[field]})({'|'.join(['', *units_of(field)])})", key)
