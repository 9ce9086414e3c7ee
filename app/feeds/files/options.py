"""The options with which a user settles what a file leaves unclear, such as its unit or time zone."""

import math
import re
from dataclasses import Field, dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from app.core.errors import InvalidInputError

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = DATE_ORDERS = ("day-first", "month-first", "year-first")
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
ENERGY_AS = "What a column of energy is: a counter, or by the interval, with interval-start or interval-end."
CENTRAL_EUROPE = "Europe/Brussels"

_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]?)(0?\d|1[0-4]):?([0-5]\d)?", re.ASCII)
_REGIONS = {"CET": CENTRAL_EUROPE, "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}


def _option(description: str) -> Any:
    return field(default=None, metadata={"help": description})


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a flag of the commands (`--time-zone`) and a query parameter of uploads (`time_zone`)."""

    zone: str | None = _option("The bidding zone to take from a file of several.")
    time_zone: str | None = _option("Of times that name none: UTC, +01:00 or a name such as Europe/Oslo.")
    date_order: str | None = _option("How to read 01/02/2024: day-first, month-first or year-first.")
    unit: str | None = _option("Of the price or temperature, where the file names none: DKK/kWh, °F.")
    eur_rate: float | None = _option("How much of the file's currency one euro buys, such as 7.46.")
    decimal_mark: str | None = _option("How to read 1,234: point or comma.")
    time_column: str | None = _option("The header of the times, where it is not found.")
    value_column: str | None = _option("The header of the price or temperature, where it is not found.")
    sun_column: str | None = _option("The header of the global radiation, where it is not found.")
    year: int | None = _option("The year in which to place an EPW file's typical year.")
    sheet: str | None = _option("The sheet to take from a workbook of several.")

    def __post_init__(self) -> None:
        if self.time_zone is not None:
            parse_time_zone(self.time_zone)
        if self.date_order not in (None, *DATE_ORDERS):
            raise _invalid("date_order", self.date_order, f"one of {', '.join(DATE_ORDERS)}")
        if self.decimal_mark not in (None, *DECIMAL_MARKS):
            raise _invalid("decimal_mark", self.decimal_mark, "point or comma")
        if self.eur_rate is not None and not (math.isfinite(self.eur_rate) and self.eur_rate > 0):
            raise _invalid("eur_rate", self.eur_rate, "a number above zero")


def flag_of(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def describe(option: "Field[Any]") -> str:
    return str(option.metadata["help"])


def parse_time_zone(name: str) -> tzinfo:
    """Return the named time zone. `CET` follows summer time, as the markets do, and `+01:00` does not."""
    upper = name.strip().upper()
    if upper in ("UTC", "GMT", "Z"):
        return UTC
    if match := _FIXED_OFFSET.fullmatch(upper):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    for key in (_REGIONS.get(upper.partition("/")[0], name.strip()), name.strip().title()):
        try:
            return ZoneInfo(key)
        except (KeyError, ValueError, OSError):
            continue
    raise _invalid("time_zone", name, "UTC, an offset such as +01:00 or a name such as Europe/Copenhagen")


def _invalid(name: str, value: object, wanted: str) -> InvalidInputError:
    return InvalidInputError(f"{flag_of(name)} {str(value)[:80]!r} is not {wanted}", field=name)


NO_OPTIONS = ReadOptions()
