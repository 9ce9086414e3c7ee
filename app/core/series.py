"""Values on the quarter-hour grid. NaN means unknown, never zero."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.timegrid import QUARTER_S


def cut_window(values: Floats, values_start_s: int, start_s: int, end_s: int, fill: float) -> Floats:
    """Copy the quarter-hours from `start_s` to `end_s` out of `values`, with `fill` where it has none."""
    count = max((end_s - start_s) // QUARTER_S, 0)
    offset = (start_s - values_start_s) // QUARTER_S
    window = np.full((count, *values.shape[1:]), fill)
    first, last = max(offset, 0), min(offset + count, len(values))
    if first < last:
        window[first - offset : last - offset] = values[first:last]
    return window


@dataclass(frozen=True)
class Series:
    """One value a quarter-hour from `start_s`. Every time given to it lies on that grid."""

    start_s: int = 0
    values: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_rows(cls, start_s: Ints, values: Floats, duration_s: Ints | int = QUARTER_S) -> Self:
        """Hold each row's value for its duration. Where rows overlap, the later in the list wins."""
        if len(start_s) == 0:
            return cls()
        quarters = np.broadcast_to(duration_s, start_s.shape) // QUARTER_S
        first_s = int(start_s.min())
        within_row = np.arange(quarters.sum()) - np.repeat(np.cumsum(quarters) - quarters, quarters)
        positions = np.repeat((start_s - first_s) // QUARTER_S, quarters) + within_row
        held = np.full(positions.max() + 1, np.nan)
        held[positions] = np.repeat(values, quarters)
        return cls(first_s, held)

    @property
    def end_s(self) -> int:
        return self.start_s + len(self.values) * QUARTER_S

    @property
    def starts_s(self) -> Ints:
        return np.arange(self.start_s, self.end_s, QUARTER_S, dtype=np.int64)

    def at(self, time_s: int) -> float:
        """Return the value of the quarter-hour that holds `time_s`, which may be any second."""
        position = (time_s - self.start_s) // QUARTER_S
        return float(self.values[position]) if 0 <= position < len(self.values) else np.nan

    def window(self, start_s: int, end_s: int) -> Floats:
        return cut_window(self.values, self.start_s, start_s, end_s, np.nan)

    def between(self, start_s: int, end_s: int) -> "Series":
        return Series(start_s, self.window(start_s, end_s))

    def merged(self, newer: "Series") -> "Series":
        """Return both series as one; `newer` wins wherever it is known."""
        if len(self.values) == 0 or len(newer.values) == 0:
            return self if len(self.values) else newer
        start_s, end_s = min(self.start_s, newer.start_s), max(self.end_s, newer.end_s)
        update = newer.window(start_s, end_s)
        return Series(start_s, np.where(np.isnan(update), self.window(start_s, end_s), update))

    def gaps_s(self, start_s: int, end_s: int) -> list[tuple[int, int]]:
        """Return the start and end of each unknown stretch between the two times."""
        unknown = np.isnan(self.window(start_s, end_s))
        edges_s = start_s + np.flatnonzero(np.diff(unknown, prepend=False, append=False)) * QUARTER_S
        return list(zip(edges_s[::2].tolist(), edges_s[1::2].tolist(), strict=True))


@dataclass(frozen=True)
class Weather:
    temperature_c: Series = field(default_factory=Series)
    solar_w_m2: Series = field(default_factory=Series)


@dataclass(frozen=True)
class RegulatingPrices:
    up_eur_mwh: Series = field(default_factory=Series)
    down_eur_mwh: Series = field(default_factory=Series)
    imbalance_eur_mwh: Series = field(default_factory=Series)
