"""What prices and weather share: from a list of rows to quarter-hours in the database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.core.limits import Range
from app.core.series import Series
from app.core.timegrid import DAY_S, QUARTER_S, ceil_s, floor_s, format_time
from app.service.runtime.values import check_span, fault_of
from app.store.series import SeriesTable

Row = Mapping[str, float | None]  # `start` in seconds, and the values by name


@dataclass(frozen=True)
class Upload:
    """What an upload did. `gaps_s` are the unknown stretches within it, and between it and earlier data."""

    intervals: int = 0
    changed: int = 0
    gaps_s: Sequence[tuple[int, int]] = ()
    warnings: Sequence[str] = ()  # what was assumed or left out, and what looks wrong


def refuse(index: int, name: str, cause: str) -> NoReturn:
    raise InvalidInputError(f"[{index}].{name}: {cause}", field=f"[{index}].{name}")


def checked_starts_s(rows: Sequence[Row], max_days: int) -> Ints:
    starts_s = np.array([row["start"] for row in rows], np.int64)
    for index in np.flatnonzero(starts_s % QUARTER_S).tolist():
        refuse(index, "start", f"{format_time(starts_s[index])} is not the start of a quarter-hour")
    if np.ptp(starts_s) > max_days * DAY_S:
        index = int(np.abs(starts_s - np.median(starts_s)).argmax())
        cause = f"makes the list longer than the limit of {max_days} days"
        refuse(index, "start", f"{format_time(starts_s[index])} {cause}")
    return starts_s


def checked_column(rows: Sequence[Row], name: str, allowed: Range) -> Floats:
    """Return one value a row, with NaN where none was sent."""
    values = [row.get(name) for row in rows]
    for index, value in enumerate(values):
        if value is not None and (cause := fault_of(name, value, allowed)):
            refuse(index, name, cause)
    return np.array(values, np.float64)


def merge(
    db: Connection, table: SeriesTable, owner: str, series: Mapping[str, Series], max_days: int
) -> Upload:
    """Store `series`, whose first is the required one, and look for gaps in that."""
    name, required = next(iter(series.items()))
    changed = table.merge(db, owner, series)
    earlier_end_s = table.end_before_s(db, owner, required.start_s) or required.start_s
    from_s = max(earlier_end_s, required.start_s - max_days * DAY_S)
    gaps_s = table.read(db, owner, from_s, required.end_s)[name].gaps_s(from_s, required.end_s)
    if from_s > earlier_end_s:
        gaps_s[0] = (earlier_end_s, gaps_s[0][1])
    return Upload(int(np.isfinite(required.values).sum()), changed, gaps_s)


def quarters_between(from_s: int, to_s: int, max_days: int) -> tuple[int, int]:
    """Return the span of the quarter-hours that overlap a query's range."""
    check_span(from_s, to_s, max_days)
    return floor_s(from_s, QUARTER_S), ceil_s(to_s, QUARTER_S)
