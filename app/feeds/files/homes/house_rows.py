"""From a house's columns, each at its own pace, to rows whose heat and weather hold until the next row."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.dispatch import counters
from app.feeds.files.homes.energy import EnergyAs, kwh_per_unit, lengths_s, shape_of
from app.feeds.files.homes.records import Records
from app.feeds.files.on_change import has_a_pace, held
from app.feeds.files.sheets.table import quote

_LONGEST_SPREAD_S = 3 * HOUR_S  # when the heat came within a longer gap of a counter matters to the fit
_LONGEST_HOLD_S = DAY_S  # in a wide table, which has no way to say that a sensor is lost

Changes = tuple[Ints, Floats]  # rising times, and the value from each on


def as_rows(
    records: Records,
    time_s: Ints,
    start_s: Ints | None,
    values: dict[str, Floats],
    energy_as: EnergyAs | None,
) -> tuple[Ints, dict[str, Floats]]:
    """Return the rows in order, with heat as power. A row that has both ends stands at its start."""
    length_s = None if start_s is None else time_s - start_s
    time_s = time_s if start_s is None else start_s
    rows_s, columns, changes = np.unique(time_s), {}, dict[str, Changes]()
    for name, column in values.items():
        rows = _own_rows(records, name, time_s, column)
        own_s, own = time_s[rows], column[rows]
        if name.endswith("_kwh"):
            own_length_s = None if length_s is None else length_s[rows]
            changes[name[:-1]] = _power_kw(records, name, (own_s, own), own_length_s, energy_as)
        elif not name.endswith("indoor_c") and (records.is_long or _is_on_change(own_s, own, rows_s)):
            changes[name] = own_s, own
            if not records.is_long:
                records.notes.append(f"{quote(records.cells[name].name)} holds each value until its next")
        else:
            columns[name] = own_s, own
    if changes and (records.is_long or not has_a_pace(rows_s)):
        rows_s = np.union1d(rows_s, np.arange(rows_s[0], rows_s[-1], SLOT_S))
    longest_s = np.inf if records.is_long else _LONGEST_HOLD_S
    found = {name: held(*each, rows_s, longest_s) for name, each in changes.items()}
    found |= {name: held(*each, rows_s, 1) for name, each in columns.items()}
    return rows_s, {name: found[name] for name in (each.replace("_kwh", "_kw") for each in values)}


def _own_rows(records: Records, name: str, time_s: Ints, column: Floats) -> Ints:
    """Return the column's rows in rising time, one for each time. In a long table, a second's last wins."""
    rows = np.flatnonzero(records.reported.get(name, ~np.isnan(column)))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    repeats = np.diff(time_s[rows]) == 0
    for at in np.flatnonzero(repeats & (np.diff(column[rows]) != 0) & (not records.is_long))[:1]:
        first, last = records.lines[rows[at : at + 2]]
        cause = (
            f"lines {first} and {last} give different values for {quote(records.cells['time'].at(rows[at]))}"
        )
        raise InvalidInputError(
            f"{cause}; keep one, or if the clock was set back, give --time-zone", field=name
        )
    return rows[np.append(~repeats, True)[: len(rows)]]


def _is_on_change(own_s: Ints, values: Floats, rows_s: Ints) -> bool:
    """Tell a column that is blank until its value changes from one that a logger fills at its own pace."""
    is_sparse = 2 < len(own_s) < 0.9 * len(rows_s)
    return is_sparse and not has_a_pace(own_s) and bool(np.mean(np.diff(values) != 0) > 0.9)


def _power_kw(
    records: Records, name: str, energy: Changes, length_s: Ints | None, shape: EnergyAs | None
) -> Changes:
    known = ~np.isnan(energy[1])
    time_s, energy_kwh, one = energy[0][known], energy[1][known], np.zeros(known.sum(), np.int64)
    if len(time_s) < 2:
        return time_s, np.full(len(time_s), np.nan)
    shape = shape or shape_of(records, name, one, time_s, energy_kwh, EnergyAs.INTERVAL_START)
    if shape is EnergyAs.COUNTER:
        time_s = time_s if length_s is None else time_s + length_s[known]
        gap_s = np.diff(time_s).clip(1)
        total_kwh = energy_kwh * kwh_per_unit(records, name, np.diff(energy_kwh) * HOUR_S / gap_s)
        rise_kwh = np.diff(total_kwh)
        rises = rise_kwh > 0
        if not rises.any():
            return time_s, np.zeros(len(time_s))
        # A house has no rating, so what its counter often shows stands in for one.
        rated_kw = np.full(len(time_s), np.percentile((rise_kwh * HOUR_S / gap_s)[rises], 90))
        power_kw = counters.power_kw(rated_kw, one, time_s, total_kwh)[1:]
        is_outage = (gap_s > max(_LONGEST_SPREAD_S, 1.5 * np.median(gap_s))) & (
            rise_kwh > 2 * np.median(rise_kwh[rises])
        )
        return time_s, np.append(np.where(is_outage, np.nan, power_kw), np.nan)
    is_start = length_s is not None or shape is EnergyAs.INTERVAL_START
    length_s = lengths_s(one, time_s, are_starts=is_start) if length_s is None else length_s[known]
    from_s, power_kw = time_s - length_s * (not is_start), energy_kwh * HOUR_S / length_s
    power_kw *= kwh_per_unit(records, name, power_kw)
    # Each interval ends with a blank, unless the next begins there.
    gaps = np.flatnonzero(from_s + length_s < np.append(from_s[1:], np.inf))
    return np.insert(from_s, gaps + 1, (from_s + length_s)[gaps]), np.insert(power_kw, gaps + 1, np.nan)
