"""A column of energy: either a meter's running total, or what was used in each row's interval."""

import re
from enum import StrEnum

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S
from app.dispatch.history import periods_s
from app.feeds.files.homes.records import Records
from app.feeds.files.sheets.table import header_key, quote

_MOST_MEAN_KW = 100.0  # that a home draws for long
_COUNTS = re.compile("counter|cumul|accum|lifetime|reading|stand")
_RISES_PER_FALL = 4  # a counter falls only at a reset; an interval's energy falls as often as it rises
_LEAST_STEPS = 3  # fewer show nothing of which it is


class EnergyAs(StrEnum):
    COUNTER = "counter"
    INTERVAL_START = "interval-start"
    INTERVAL_END = "interval-end"


_READ_AS = {
    EnergyAs.COUNTER: "a meter's running total",
    EnergyAs.INTERVAL_START: "the energy of the interval that starts at its row's time",
    EnergyAs.INTERVAL_END: "the energy of the interval that ends at its row's time",
}


def parse_energy_as(typed: str | None) -> EnergyAs | None:
    if typed and typed not in list(EnergyAs):
        cause = f"--energy-as {quote(typed)} is not one of {', '.join(EnergyAs)}"
        raise InvalidInputError(cause, field="energy_as")
    return EnergyAs(typed) if typed else None


def shape_of(
    records: Records, name: str, series: Ints, time_s: Ints, energy_kwh: Floats, usual: EnergyAs
) -> EnergyAs:
    """Tell what the column holds, and note it. The arrays hold its known values, by series and time.

    `usual` is what an interval's time means where its header does not say.
    """
    title, follows = records.cells[name].name, np.diff(series) == 0
    rise_kwh = np.diff(energy_kwh)[follows]
    rises, falls = (rise_kwh > 0).sum(), (rise_kwh < 0).sum()
    only_rises = rises >= _RISES_PER_FALL * falls
    is_own_field = title == "energy_kwh" and "start" not in records.cells  # a counter, as in a JSON row
    if is_own_field or _COUNTS.search(header_key(title)) or records.is_long:
        is_counter = only_rises or falls < _LEAST_STEPS or rises > 2 * falls
    elif len(rise_kwh) and only_rises and rises < _LEAST_STEPS:
        # Too few steps to tell by their direction. No home uses as much in one interval as a total shows.
        hours = np.diff(time_s)[follows].clip(1) / HOUR_S
        is_counter = np.median(energy_kwh[1:][follows] / hours) > _MOST_MEAN_KW
    else:
        # A short run of intervals can rise by chance, so a file that gives both their ends needs more.
        is_counter = only_rises and rises >= _LEAST_STEPS * (4 if "start" in records.cells else 1)
    is_start, is_end = records.time_field == "start", records.time_field == "end"
    stated = EnergyAs.INTERVAL_START if is_start else EnergyAs.INTERVAL_END if is_end else usual
    shape = EnergyAs.COUNTER if is_counter else stated
    if "start" in records.cells and not is_counter:
        return shape  # the file gives both ends, so nothing is assumed
    if not (is_own_field and is_counter):
        others = " or ".join(each for each in EnergyAs if each is not shape)
        records.notes.append(
            f"{quote(title)} is read as {_READ_AS[shape]}; if not, give --energy-as {others}"
        )
    return shape


def lengths_s(series: Ints, time_s: Ints, *, are_starts: bool) -> Ints:
    """Return each interval's length, from the rows around it. They are by series and time, each once."""
    if len(time_s) == 0:
        return time_s
    return periods_s(series[::-1], -time_s[::-1])[::-1] if are_starts else periods_s(series, time_s)


def kwh_per_unit(records: Records, name: str, rates_per_h: Floats) -> float:
    """Return 0.001 for a column that names no unit and rises as only watt-hours can, or else 1."""
    rates_per_h = rates_per_h[rates_per_h > 0]
    if name in records.assumed and len(rates_per_h) and np.percentile(rates_per_h, 75) > _MOST_MEAN_KW:
        records.assumed[name] = "Wh"
        return 1e-3
    return 1.0
