"""Holes in a run's inputs: which can be bridged, and how."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np

from app.core.errors import InvalidInputError
from app.core.series import Series
from app.core.timegrid import HOUR_S, format_time

MAX_BRIDGED_S = 6 * HOUR_S


class Treatment(StrEnum):
    HELD = "bridged with the last known price"
    INTERPOLATED = "bridged by interpolation"
    NO_SUN = "ran on with the sun of earlier days, or with none"
    ASSUMED = "settled at the assumed price"


@dataclass(frozen=True)
class Gap:
    """A stretch of the run in which the series, named as its CSV column, was unknown."""

    series: str
    start_s: int
    end_s: int
    treatment: Treatment

    @property
    def hours(self) -> float:
        return (self.end_s - self.start_s) / HOUR_S


def find_gaps(series: Series, name: str, start_s: int, end_s: int, treatment: Treatment) -> list[Gap]:
    return [Gap(name, first_s, last_s, treatment) for first_s, last_s in series.gaps_s(start_s, end_s)]


def bridge(series: Series, gaps: Sequence[Gap], paths: Sequence[Path]) -> Series:
    """Return the series with the gaps filled, or refuse the first that is too long."""
    for gap in gaps:
        if gap.end_s - gap.start_s > MAX_BRIDGED_S:
            raise InvalidInputError(
                f"{gap.series} has a gap of {gap.hours:g} hours, from {format_time(gap.start_s)} to "
                f"{format_time(gap.end_s)}, in {', '.join(map(str, paths))}; at most "
                f"{MAX_BRIDGED_S // HOUR_S} hours are bridged, so add a file that covers it, "
                "or leave it out with --from and --to",
                field=gap.series,
            )
    if not gaps:
        return series
    whole = series.between(min(series.start_s, gaps[0].start_s), max(series.end_s, gaps[-1].end_s))
    starts_s = whole.starts_s
    for gap in gaps:
        first, last = np.searchsorted(starts_s, [gap.start_s, gap.end_s])
        # The run is longer than any gap that is bridged, so one of its sides is always known.
        near = series.between(gap.start_s - MAX_BRIDGED_S, gap.end_s + MAX_BRIDGED_S)
        known = ~np.isnan(near.values)
        known_s, values = near.starts_s[known], near.values[known]
        if gap.treatment is Treatment.INTERPOLATED:
            whole.values[first:last] = np.interp(starts_s[first:last], known_s, values)
        else:
            # With no earlier price, the day's first is used: the same auction published it.
            whole.values[first:last] = values[max(int(np.searchsorted(known_s, gap.start_s)) - 1, 0)]
    return whole
