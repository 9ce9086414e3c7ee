"""The time zones, units and conventions that known services use in their tables without stating them."""

import re

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.sheets.table import MAX_ROWS, Table, find_table, header_key, quote
from app.feeds.files.tables.headers import read_header

_SMARD_RESOLUTION = re.compile("(?:original|berechnete|calculated)(?:aufl|resolution)")
_NORD_POOL_HOUR = re.compile(r"\d\d\W+\d\d(?<!:\d\d)")
_ENERGINET_PRICE = re.compile(
    "(?:spot|dayahead|imbalance|mfrrmarginal|balancingpower)price(?:up|down)?(?:eur|dkk)"
)
_BLOCK_HEADER = re.compile(r"^[\W_]*(?:location.?id[\W_]+)?(?:current\w*|time)[\W_]", re.I)


def service_clock(table: Table) -> str | None:
    """Return the time zone of a known service that names none in its header."""
    if "utcoffsetseconds" in header_key(table.preamble):
        return _open_meteo_offset(table.preamble)
    zoned = [header for header in map(read_header, table.names) if header.zone and header.quantity]
    is_nord_pool = zoned and _NORD_POOL_HOUR.fullmatch(table.column("hours").cells[0])
    is_smard = any(map(_SMARD_RESOLUTION.search, table.keys)) or any(
        re.fullmatch(r"[^\[]{5,}\[€/MWh\]", header.name, re.I) and not re.search("pr[ie]", header.key)
        for header in zoned
    )
    return "CET" if is_nord_pool or is_smard else None


def _open_meteo_offset(preamble: str) -> str:
    """One offset holds for the whole file, even across a change of the clock."""
    places = find_table(preamble, {"utcoffsetseconds"}.issubset)
    cells = places.column("utc_offset_seconds").cells if places else []
    offsets = [cell for cell in cells if re.search(r"\d", cell)] or [""]
    try:
        hours, minutes = divmod(abs(round(float(offsets[0].replace(",", ".").replace("−", "-")))) // 60, 60)
    except (ValueError, OverflowError):
        hours, minutes = 99, 0
    if hours > 14:
        raise InvalidInputError(
            f"utc_offset_seconds {quote(offsets[0])} is not an offset from UTC; correct it"
        )
    if len(set(offsets)) > 1:
        raise InvalidInputError("the file's locations have different offsets from UTC; download one location")
    return f"{'+' if offsets[0][0].isdigit() else '-'}{hours:02}:{minutes:02}"


def with_one_block(text: str) -> str:
    """Open-Meteo stacks current, quarter-hourly, hourly and daily tables. Blank out all but the best."""
    if "utcoffsetseconds" not in header_key(text[:2000]):
        return text
    if text.count("\n") > MAX_ROWS:
        raise TooLargeError(f"the file has more than the limit of {MAX_ROWS:,} rows; split it")
    lines = text.split("\n")
    starts = [number for number, line in enumerate(lines) if _BLOCK_HEADER.match(line)]
    blocks = list(zip(starts, [*starts[1:], len(lines)], strict=False))
    if len({lines[start] for start in starts}) < 2:
        return text

    def worth(block: tuple[int, int]) -> tuple[bool, bool, bool, int]:
        key, length = header_key(lines[block[0]]), block[1] - block[0]
        return bool(re.search("temperature2m(?!m)", key)), length > 3, "shortwave" in key, length

    start, end = max(blocks, key=worth)
    return "\n".join(lines[: starts[0]] + [""] * (start - starts[0]) + lines[start:end])


def is_per_mwh(table: Table, position: int) -> bool:
    """Tell whether the table is from Energi Data Service or Nord Pool's portal, which omit "per MWh"."""
    is_energinet = not {"pricearea", "hourutc", "hourdk", "timedk"}.isdisjoint(table.keys)
    return "deliverystartcet" in table.keys or bool(
        is_energinet and _ENERGINET_PRICE.fullmatch(table.keys[position])
    )


def is_mean_of_step_before(table: Table, position: int) -> bool:
    """Tell whether this is Open-Meteo's radiation, which is the mean of the step before its time stamp."""
    key = table.keys[position]
    is_open_meteo = any(key.startswith("temperature2m") for key in table.keys)
    return is_open_meteo and key.startswith("shortwaveradiation") and "instant" not in key


def moved_back(start_s: Ints, values: Floats, step_s: int) -> Floats:
    """Give each row the value of the row one step later, or a blank if there is none."""
    order = np.argsort(start_s)
    later = order[np.minimum(np.searchsorted(start_s[order], start_s + step_s), len(order) - 1)]
    return np.where(start_s[later] == start_s + step_s, values[later], np.nan)
