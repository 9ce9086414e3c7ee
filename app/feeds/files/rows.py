"""The result of every reader: rows at the file's own times, each with its duration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.errors import InvalidInputError
from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_S, format_time
from app.feeds.files.kinds import Kind, Quantity

_WIDEST_STEP_S = 6 * HOUR_S


@dataclass(frozen=True)
class Rows:
    """Rows in rising time, with no repeats. `values` has a column for each of the kind's quantities.

    NaN is a blank. A row may be all blank: it still shows the file's step and extent.
    """

    kind: Kind
    start_s: Ints
    duration_s: Ints
    values: Floats
    notes: tuple[str, ...] = ()  # what was assumed or left out, and what looks wrong

    def noting(self, *notes: str | None) -> "Rows":
        return replace(self, notes=tuple(dict.fromkeys(filter(None, (*self.notes, *notes)))))

    def column(self, quantity: Quantity) -> Floats:
        return self.values[:, self.kind.quantities.index(quantity)]

    def series(self, quantity: Quantity) -> Series:
        return Series.from_rows(self.start_s, self.column(quantity), self.duration_s)

    def held_over_wide_steps(self) -> "Rows":
        """Extend each row to the next where the step gets longer, as it does late in a weather forecast.

        A long step counts as a gap unless it comes twice in a row, or leads up to such a longer step.
        """
        step_s = np.diff(self.start_s, append=self.start_s[-1])
        repeats = (np.diff(step_s, append=-1) == 0) & (step_s <= _WIDEST_STEP_S)
        is_step = repeats | np.roll(repeats, 1) | (np.roll(repeats, -1) & (step_s < np.roll(step_s, -1)))
        return replace(self, duration_s=np.where(is_step & (step_s > HOUR_S), step_s, self.duration_s))

    def at_finest_step(self) -> "Rows":
        """Return the rows with each longer one repeated at the shortest step."""
        step_s = int(self.duration_s.min())
        repeats = self.duration_s // step_s
        within_row = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        start_s = np.repeat(self.start_s, repeats) + within_row * step_s
        return Rows(
            self.kind, start_s, np.full(len(start_s), step_s), np.repeat(self.values, repeats, axis=0)
        )


def build_rows(
    kind: Kind, start_s: Ints, values: Floats, lines: Sequence[int], duration_s: Ints | None = None
) -> Rows:
    """Sort a file's rows and join those that repeat a time. Durations that are not given are inferred.

    Where rows of different durations overlap, the shorter wins.
    """
    if duration_s is not None and len(np.unique(duration_s)) > 1:
        blank = np.asarray(np.isnan(values).all(axis=1))
        kept, start_s, duration_s = _without_overlaps(start_s, duration_s, blank)
        values, lines = values[kept], [lines[row] for row in kept]
    times_s, position = np.unique(start_s, return_inverse=True)
    joined = np.full((len(times_s), values.shape[1]), np.nan)
    np.fmax.at(joined, position, values)
    conflicts = np.argwhere(values < joined[position])
    if len(conflicts):
        row, column = conflicts[0]
        other = np.flatnonzero((position == position[row]) & (values[:, column] > values[row, column]))[0]
        first, second = sorted((int(row), int(other)))
        name = kind.quantities[column].name
        raise InvalidInputError(
            f"line {lines[second]}: {name} at {format_time(start_s[row])} is {values[second, column]}, "
            f"but line {lines[first]} says {values[first, column]}; keep one of the two",
            field=name,
        )
    if np.isnan(joined[:, kind.quantities.index(kind.main)]).all():
        raise InvalidInputError(f"no row has a value for {kind.main.name}", field=kind.main.name)
    if duration_s is None:
        return Rows(kind, times_s, infer_durations_s(times_s), joined)
    held_s = np.empty_like(times_s)
    held_s[position] = duration_s
    return Rows(kind, times_s, np.minimum(held_s, np.diff(times_s, append=times_s[-1] + held_s[-1])), joined)


def _without_overlaps(start_s: Ints, duration_s: Ints, blank: Bools) -> tuple[Ints, Ints, Ints]:
    """Return the rows to keep, and their times. The uncovered rest of a long row becomes quarter-hours."""
    row = np.repeat(np.arange(len(start_s)), duration_s // QUARTER_S)
    quarter_s = start_s[row] + (np.arange(len(row)) - np.searchsorted(row, row)) * QUARTER_S
    position = np.unique(quarter_s, return_inverse=True)[1]
    rank = duration_s[row] + blank[row] * duration_s.max()
    best = np.full(len(row), rank.max())
    np.minimum.at(best, position, rank)
    wins = rank == best[position]
    is_cut = np.isin(row, row[~wins])
    kept = np.where(is_cut, wins, quarter_s == start_s[row])
    return row[kept], quarter_s[kept], np.where(is_cut, QUARTER_S, duration_s[row])[kept]


def infer_durations_s(start_s: Ints) -> Ints:
    """Return an hour for each row of an hourly stretch, and the file's finer step for the others.

    A row is hourly if it and a neighbour are each alone in their hour. Any other lone row is taken as finer
    data with gaps, unless it starts the file: markets have moved from hours to quarter-hours, never back.
    """
    step_s = QUARTER_S if (start_s % (2 * QUARTER_S)).any() else 2 * QUARTER_S
    to_next_s = np.diff(start_s, append=start_s[-1] + HOUR_S)
    alone = (start_s % HOUR_S == 0) & (to_next_s >= HOUR_S)
    before, after = np.append(True, alone[:-1]), np.append(alone[1:], False)
    return np.where(alone & (before | after), HOUR_S, step_s)
