"""Convert local times to UTC, also in the hours that daylight saving skips or repeats."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import timedelta, tzinfo

import numpy as np

from app.core.arrays import Ints
from app.core.timegrid import DAY_S
from app.feeds.files.cells.dates import WALL_EPOCH
from app.feeds.files.sheets.table import Column

_ORDERED_SHARE = 0.75  # The share of steps that must go one way in a sorted file. Joined files step back.


def offsets_s(wall_s: Ints, clock: tzinfo) -> tuple[Ints, Ints]:
    """Return each time's offset before and after a change of the clock. Most times have only one.

    The first is the larger in a repeated hour, and the smaller in a skipped one.
    """

    def offset_s(time_s: int, fold: int) -> int:
        offset = clock.utcoffset((WALL_EPOCH + timedelta(seconds=time_s)).replace(fold=fold))
        return int(offset.total_seconds()) if offset else 0

    days, day_of_row = np.unique(wall_s // DAY_S, return_inverse=True)
    ends_s = np.array([(offset_s(day * DAY_S, 0), offset_s((day + 1) * DAY_S, 1)) for day in days.tolist()])
    before_s, after_s = ends_s.reshape(-1, 2)[day_of_row].astype(np.int64).T.copy()
    changing = np.flatnonzero(before_s != after_s)
    times_s, position = np.unique(wall_s[changing], return_inverse=True)
    for fold, found_s in enumerate((before_s, after_s)):
        found_s[changing] = np.array([offset_s(time_s, fold) for time_s in times_s.tolist()])[position]
    return before_s, after_s


def second_pass(column: Column, wall_s: Ints, repeated: Ints, series: Sequence[str] | None) -> list[int]:
    """Return those of the `repeated` rows that come after the clock went back, as the rows' order shows."""
    labels = np.zeros(len(wall_s), np.int64) if series is None else np.unique(series, return_inverse=True)[1]
    order = np.argsort(labels, kind="stable")
    steps = np.sign(np.diff(wall_s[order]))
    outside = ~np.isin(order, repeated)
    steps = steps[(np.diff(labels[order]) == 0) & (outside[1:] | outside[:-1]) & (steps != 0)]
    newest_first = steps.sum() < 0
    is_ordered = not len(steps) or (steps == (-1 if newest_first else 1)).mean() >= _ORDERED_SHARE
    earliest_s = np.full(labels.max() + 1, wall_s.max())
    np.minimum.at(earliest_s, labels, wall_s)

    nights: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row in (repeated[::-1] if newest_first else repeated).tolist():
        nights[labels[row], wall_s[row] // DAY_S].append(row)
    later: list[int] = []
    for (label, _), rows in nights.items():
        if not is_ordered:
            raise column.fault(
                rows[0], "comes twice as the clock goes back, and the rows are in no order; add the offset"
            )
        later += _after_the_change(rows, wall_s[rows], opens_file=wall_s[rows[0]] == earliest_s[label])
    return later


def _after_the_change(rows: list[int], wall_s: Ints, *, opens_file: bool) -> list[int]:
    steps_s = np.diff(wall_s)
    if (steps_s < 0).sum() == 1:
        return rows[int(steps_s.argmin()) + 1 :]
    if (steps_s > 0).all():
        return rows if opens_file else []
    seen: Counter[int] = Counter()
    later = []
    for row, time_s in zip(rows, wall_s.tolist(), strict=True):
        seen[time_s] += 1
        if seen[time_s] % 2 == 0:
            later.append(row)
    return later
