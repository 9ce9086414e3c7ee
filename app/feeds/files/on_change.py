"""Sensors that write a row only when their value changes, so that each value holds until the next."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import TooLargeError
from app.core.timegrid import HOUR_S, QUARTER_S, ceil_s, floor_s
from app.feeds.files.sheets.table import MAX_ROWS

# The outdoor air changes by half a kelvin within a few hours, so a longer silence is a gap.
LONGEST_WEATHER_HOLD_S = 12 * HOUR_S
_JITTER = 0.1  # of a logger's step


def has_a_pace(time_s: Ints) -> bool:
    """Tell a logger, most of whose rows come one step apart, from a sensor that reports on change."""
    gap_s = np.diff(time_s)
    if len(gap_s) < 2:
        return False
    usual_s = np.median(gap_s)
    return bool(np.mean(np.abs(gap_s - usual_s) <= _JITTER * usual_s) > 0.6)


def held(time_s: Ints, values: Floats, at_s: Ints, longest_s: float = np.inf) -> Floats:
    """Return the value in force at each of `at_s`. `time_s` rises, and a NaN ends the value before it."""
    if len(time_s) == 0:
        return np.full(len(at_s), np.nan)
    row = np.searchsorted(time_s, at_s, side="right") - 1
    return np.where((row >= 0) & (at_s - time_s[row] < longest_s), values[row], np.nan)


def held_means(time_s: Ints, values: Floats, edges_s: Ints) -> Floats:
    """Return the mean between each two edges of values that hold until the next; NaN if mostly unknown."""
    knots_s = np.append(time_s, edges_s.max(initial=time_s[-1]))

    def integral(rates: Floats) -> Floats:
        return np.diff(np.interp(edges_s, knots_s, np.append(0.0, np.cumsum(rates * np.diff(knots_s)))))

    known_s = integral(~np.isnan(values) * 1.0)
    return np.round(
        integral(np.nan_to_num(values)) / np.where(2 * known_s > np.diff(edges_s), known_s, np.nan), 6
    )


def on_quarter_hours(time_s: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Put rows of weather on the grid. `values` has a column for each quantity.

    A quarter-hour gets the value in force at its start, or the mean where rows come faster than that.
    """
    if np.ptp(time_s) > MAX_ROWS * QUARTER_S:
        limit = f"{MAX_ROWS:,} quarter-hours"
        raise TooLargeError(f"the times span more than the limit of {limit}; check the first and last")
    usual_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else QUARTER_S
    longest_s = 1.5 * usual_s if has_a_pace(time_s) else LONGEST_WEATHER_HOLD_S
    if usual_s >= QUARTER_S or np.ptp(time_s) < QUARTER_S:
        first_s = ceil_s(int(time_s[0]), QUARTER_S)
        start_s = np.arange(first_s, ceil_s(int(time_s[-1]), QUARTER_S) + 1, QUARTER_S)
        return start_s, np.column_stack([held(time_s, column, start_s, longest_s) for column in values.T])
    # A blank row ends each value that is followed by a gap.
    gaps = np.flatnonzero(np.diff(time_s, append=time_s[-1] + 2 * longest_s) > longest_s)
    time_s = np.insert(time_s, gaps + 1, time_s[gaps] + int(usual_s))
    values = np.insert(values, gaps + 1, np.nan, axis=0)
    edges_s = np.arange(floor_s(int(time_s[0]), QUARTER_S), time_s[-1] + QUARTER_S, QUARTER_S)
    return edges_s[:-1], np.column_stack(
        [held_means(time_s, column, edges_s).round(3) for column in values.T]
    )
