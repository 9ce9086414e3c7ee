"""Which columns of a file hold a house's record: those that the user names, or else the usual names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from app.core.errors import InvalidInputError
from app.feeds.files.homes.headings import Heading, find_headings, names_any, units_of
from app.feeds.files.options import ReadOptions, flag_of
from app.feeds.files.sheets.big_table import BigTable, load_big_table
from app.feeds.files.sheets.table import Table, header_key, quote

MOST_ROOMS = 12
FIELDS = ("time", "date", "indoor_c", "outdoor_c", "heat_kw", "solar_w_m2")
# If no column has a field's own name, the symbols of the grey-box literature are tried.
_SYMBOLS = {
    "time": "timedate|start|t|(?:time|elapsed)(?:h|hours?|min|minutes|sec|seconds|d|days)?|hours?",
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


def find_columns(
    content: bytes, named: NamedColumns, options: ReadOptions
) -> tuple[BigTable, dict[str, Heading]]:
    """Return the table and its headings. Further columns of a field are `2_indoor_c` and so on."""
    if max(len(named.indoor), len(named.heat)) > MOST_ROOMS:
        raise InvalidInputError(f"a house may have at most {MOST_ROOMS} rooms")

    def fields_in(keys: set[str]) -> int:
        return sum(
            names_any(keys, field)
            or any(_symbol(key, field) for key in keys)
            or any(header_key(typed) in keys for typed in named.of(field) if not typed.isdigit())
            for field in _OPTIONS
        )

    table = load_big_table(content, lambda keys: fields_in(keys) >= 3, options) or load_big_table(
        content, lambda keys: sum(bool(re.match(r"[^\W\d]", key)) for key in keys) >= 3, options
    )
    if table is None:
        raise InvalidInputError(
            "no header names the columns time, indoor_c, outdoor_c, heat_kw; add one above the rows"
        )
    top, headings = table.top, {}
    for field, option in _OPTIONS.items():
        for number, typed in enumerate(named.of(field), 1):
            position = top.position(typed, f"{option}_column")
            headings[field if number == 1 else f"{number}_{field}"] = _named(
                top.names[position], position, field
            )
    if len({heading.position for heading in headings.values()}) < len(headings):
        raise InvalidInputError("one column is named twice; name each once")
    return table, _with_usual_names(top, headings)


def _with_usual_names(top: Table, headings: dict[str, Heading]) -> dict[str, Heading]:
    def free() -> list[str]:
        taken = {heading.position for heading in headings.values()}
        return ["" if position in taken else title for position, title in enumerate(top.names)]

    headings |= find_headings(free(), [field for field in FIELDS if field not in headings])
    if "time" not in headings and "date" in headings:
        headings["time"] = headings.pop("date")
    for field in [field for field in _OPTIONS if field not in headings]:
        found = [
            Heading(at, match[1])
            for at, title in enumerate(free())
            if (match := _symbol(header_key(title), field))
        ]
        if field == "time" and found:  # The longer name is likelier to hold the date and time.
            headings[field] = max(found, key=lambda heading: len(top.keys[heading.position]))
        elif len(found) == 1:
            headings[field] = found[0]
    if "time" not in headings and not top.keys[0]:  # pandas writes its index with no header.
        headings["time"] = Heading(0, "")
    for field, option in _OPTIONS.items():
        if field not in headings and field != "solar_w_m2":
            cause = f"the header {quote(', '.join(top.names))} has no one column for {field}"
            raise InvalidInputError(f"{cause}; name it with {flag_of(f'{option}_column')}", field=field)
    return headings


def _symbol(key: str, field: str) -> re.Match[str] | None:
    return re.fullmatch(f"(?:{_SYMBOLS[field]})({'|'.join(['', *units_of(field)])})", key)


def _named(title: str, position: int, field: str) -> Heading:
    """Return a column with the unit that its header gives, as in `Kitchen (°F)` or `boiler_w`."""
    if known := find_headings([title], [field]).get(field):
        return Heading(position, known.suffix)
    words = [header_key(word) for word in re.split(r"[\s_(\[]+", title)[1:]]
    if field == "heat_kw" and {"kwh", "wh", "mwh"} & set(words):
        raise InvalidInputError(
            f"--heat-column {quote(title)} is energy; give the mean power, in kW or W", field=field
        )
    # A lone letter is a unit only where it is marked as one: `room_f` may be the sixth room.
    units = [
        word
        for word in words
        if word in units_of(field) and (word not in ("f", "k") or re.search(r"[°(\[]", title))
    ]
    return Heading(position, units[-1] if units else "")
