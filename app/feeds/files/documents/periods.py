"""Join the time series of one or more documents, which may overlap, into rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError, TooLargeError
from app.core.timegrid import HOUR_S, QUARTER_S, format_time
from app.feeds.files.kinds import Kind, Quantity
from app.feeds.files.rows import Rows, infer_durations_s

STEPS_S = (QUARTER_S, 2 * QUARTER_S, HOUR_S)
MAX_RUNS = 20_000  # This allows ten years with several series a day.

_ROUNDING = 0.011  # The same price may differ by this much when it is rounded to cents.


@dataclass(frozen=True)
class Periods:
    """One series. In an overlap the lowest `rank` wins, and then the finer step. Ties must agree."""

    start_s: Ints
    duration_s: Ints | int
    values: Mapping[Quantity, Floats]
    rank: int = 0

    def table(self, kind: Kind) -> Floats:
        blank = np.full(len(self.start_s), np.nan)
        return np.column_stack([self.values.get(quantity, blank) for quantity in kind.quantities])


def check_count(runs: int, what: str) -> None:
    if runs > MAX_RUNS:
        raise TooLargeError(f"the file has more than the limit of {MAX_RUNS:,} {what}; split it")


def join_periods(runs: Sequence[Periods], kind: Kind) -> Rows:
    start_s = np.concatenate([run.start_s for run in runs])
    duration_s = np.concatenate([np.broadcast_to(run.duration_s, run.start_s.shape) for run in runs])
    values = np.concatenate([run.table(kind) for run in runs])
    rank = np.repeat([run.rank for run in runs], [len(run.start_s) for run in runs])
    blank = np.isnan(values[:, kind.quantities.index(kind.main)])

    # Split the periods into quarter-hours, and sort so that the preferred value for each comes first.
    quarters = duration_s // QUARTER_S
    row = np.repeat(np.arange(len(start_s)), quarters)
    time_s = start_s[row] + (np.arange(len(row)) - (np.cumsum(quarters) - quarters)[row]) * QUARTER_S
    order = np.lexsort((duration_s[row], rank[row], blank[row], time_s))
    row, time_s = row[order], time_s[order]
    wins = np.diff(time_s, prepend=-1) > 0

    winner, loser = row[wins][np.cumsum(wins) - 1][~wins], row[~wins]
    equals = (rank[winner] == rank[loser]) & (duration_s[winner] == duration_s[loser])
    _check_agreement(kind, time_s[~wins][equals], values[winner[equals]], values[loser[equals]])

    row, time_s = row[wins], time_s[wins]
    whole = (np.bincount(row, minlength=len(start_s)) == quarters)[row]
    kept = ~whole | (time_s == start_s[row])
    return Rows(kind, time_s[kept], np.where(whole, duration_s[row], QUARTER_S)[kept], values[row[kept]])


def _check_agreement(kind: Kind, time_s: Ints, first: Floats, second: Floats) -> None:
    conflicts = np.argwhere(np.abs(first - second) > _ROUNDING)
    if len(conflicts):
        row, column = conflicts[0]
        name = kind.quantities[column].name
        raise InvalidInputError(
            f"{name} at {format_time(time_s[row])} is given twice, as {first[row, column]} and as "
            f"{second[row, column]}; keep one of the two",
            field=name,
        )


def require_one_place(places: Sequence[str]) -> None:
    if len(distinct := set(places)) > 1:
        raise InvalidInputError(f"the file holds the weather of {len(distinct)} places; ask for one")


def implied_durations_s(start_s: Ints) -> Ints:
    """Return the duration of each row. The starts may be in any order."""
    times_s, position = np.unique(start_s, return_inverse=True)
    return infer_durations_s(times_s)[position] if len(times_s) else times_s
