"""Sensors that write a row only when their value changes, so that each value holds until the next."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.timegrid import HOUR_S, QUARTER_S, ceil_s, floor_s
from app.dispatch.history import integrate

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


def on_quarter_hours(time_s: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Put rows of weather on the grid. `values` has a column for each quantity.

    A quarter-hour gets the value in force at its start, or the mean where rows come faster than that.
    """
    usual_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else QUARTER_S
    longest_s = 1.5 * usual_s if has_a_pace(time_s) else LONGEST_WEATHER_HOLD_S
    if usual_s >= QUARTER_S:
        first_s = ceil_s(int(time_s[0]), QUARTER_S)
        start_s = np.arange(first_s, ceil_s(int(time_s[-1]), QUARTER_S) + 1, QUARTER_S)
        return start_s, np.column_stack([held(time_s, column, start_s, longest_s) for column in values.T])
    held_s = np.diff(time_s, append=time_s[-1] + usual_s).clip(1, longest_s).astype(np.int64)
    _, sums = integrate(time_s + held_s, held_s, [*np.nan_to_num(values).T, *(~np.isnan(values)).T * 1.0])
    totals, hours = np.hsplit(sums, 2)
    start_s = floor_s(int(time_s[0]), QUARTER_S) + QUARTER_S * np.arange(len(sums))
    return start_s, np.round(totals / np.where(hours > 0, hours, np.nan), 3)
