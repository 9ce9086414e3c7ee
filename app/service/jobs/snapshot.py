"""What the five-minute step leaves for the console, so that no page need look at every device."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.control import controller
from app.control.survey import Gauges, Survey
from app.core.arrays import Bools, Floats, Ints
from app.core.commands import is_blocking, is_raising
from app.core.pool import Pool
from app.core.timegrid import MINUTE_S
from app.dispatch.reasons import Reason
from app.service.jobs.steering import CAUSES
from app.store import latest_readings, snapshots

BINS = 10
# A key of a list by coldness is the temperature in its high bits and the device's row in its low ones.
_ROW_BITS, _LOWEST_C, _STEPS_PER_K, _NO_TEMPERATURE = 36, -100.0, 100, 2**16 - 1
_REASON_BITS = 8


@dataclass(frozen=True)
class Spread:
    """How many devices lie under their own band, in each tenth of it, and over it."""

    of: str  # "indoor" or "tank"
    below: int
    counts: list[int]
    above: int
    low_c: float  # the mean band
    high_c: float
    coldest_c: float
    mean_c: float
    warmest_c: float


@dataclass(frozen=True)
class Figures:
    online: int = 0
    blocked: int = 0  # or held
    raised: int = 0
    cold: int = 0
    misbehaving: int = 0
    opted_out: int = 0
    power_kw: float | None = None  # of the devices that are online
    spreads: list[Spread] = field(default_factory=list)
    why_no_bids: str | None = None
    causes: dict[str, int] = field(default_factory=dict)  # devices, by the names in `steering.CAUSES`

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        counts = stored.get("causes", {})
        causes = {name: counts[name] for name in CAUSES if name in counts}  # JSONB forgets their order
        return replace(cls(**stored), spreads=[Spread(**each) for each in stored["spreads"]], causes=causes)


class Commanded(NamedTuple):
    blocked: int
    raised: int

    @classmethod
    def of(cls, in_force: NDArray[Any]) -> Self:
        return cls(int(is_blocking(in_force).sum()), int(is_raising(in_force).sum()))


def store(
    db: Connection,
    pool_id: str,
    pool: Pool,
    seen: Survey,
    device_rows: Ints,
    now_s: int,
    *,
    commanded: Commanded,
    flagged: int,
    opted_out: int,
    causes: Mapping[str, Bools],
) -> None:
    gauges, known = seen.gauges, ~np.isnan(seen.gauges.temperature_c)
    parts = {"indoor": known & ~gauges.is_tank, "tank": known & gauges.is_tank}
    figures = Figures(
        online=int(seen.online.sum()),
        blocked=commanded.blocked,
        raised=commanded.raised,
        cold=int(gauges.is_cold.sum()),
        misbehaving=flagged,
        opted_out=opted_out,
        power_kw=None if np.isnan(seen.power_kw).all() else float(np.nansum(seen.power_kw)),
        spreads=[_spread(of, gauges, rows) for of, rows in parts.items() if rows.any()],
        why_no_bids=controller.why_no_bids(pool),
        causes={name: int(rows.sum()) for name, rows in causes.items()},
    )
    steps = np.where(known, np.rint((gauges.temperature_c - _LOWEST_C) * _STEPS_PER_K), _NO_TEMPERATURE)
    by_coldness = steps.astype(np.int64) << _ROW_BITS | device_rows
    lists = {"reasons": (device_rows << _REASON_BITS | seen.reason) << _REASON_BITS | seen.next_reason}
    lists["all coldest"] = np.sort(by_coldness)
    listed = {"cold": gauges.is_cold, "silent": seen.silent}
    for name, rows in (listed | {f"cause {name}": rows for name, rows in causes.items()}).items():
        lists |= {f"{name} enrolled": device_rows[rows], f"{name} coldest": np.sort(by_coldness[rows])}
    snapshots.save(db, pool_id, now_s, asdict(figures), lists)
    latest_readings.keep_paces(db, pool_id, device_rows, seen.silent_after_s // MINUTE_S)


def forget(db: Connection, pool_id: str, device_row: int) -> None:
    """Take a device out of the lists, under the pool's lock. It is still there if the pool runs no jobs."""
    if stored := snapshots.figures(db, pool_id):
        lists, was_listed = {}, False
        for name in snapshots.names(db, pool_id):
            keys = snapshots.keys(db, pool_id, name, after=-1, limit=None)
            rows = keys >> 2 * _REASON_BITS if name == "reasons" else rows_of(keys)
            lists[name] = keys[rows != device_row]
            was_listed |= len(lists[name]) < len(keys)
        if not was_listed:
            return
        time_s, figures = stored
        figures["spreads"] = []  # the coldest or warmest may be its own; the next step makes them anew
        listed = {name: len(lists.get(f"cause {name} enrolled", ())) for name in figures.get("causes", ())}
        figures["causes"] = {name: count for name, count in listed.items() if count}
        if not any(map(len, lists.values())):
            figures = asdict(Figures())
        snapshots.save(db, pool_id, time_s, figures, lists)


def rows_of(keys: Ints) -> Ints:
    return keys & (2**_ROW_BITS - 1)


def temperatures_of_c(keys: Ints) -> Floats:
    """Return what a list by coldness was sorted by."""
    steps = keys >> _ROW_BITS
    return np.where(steps == _NO_TEMPERATURE, np.nan, (steps / _STEPS_PER_K + _LOWEST_C).round(2))


def reasons_of(db: Connection, pool_id: str, device_row: int) -> tuple[Reason, Reason]:
    """Return the device's reasons for the period of the last step, and for the next."""
    first = device_row << 2 * _REASON_BITS
    for key in snapshots.keys(db, pool_id, "reasons", after=first - 1, limit=1).tolist():
        if key >> 2 * _REASON_BITS == device_row:
            this, following = divmod(key - first, 2**_REASON_BITS)
            return Reason(this), Reason(following)
    return Reason.UNKNOWN, Reason.UNKNOWN


def _spread(of: str, gauges: Gauges, rows: Bools) -> Spread:
    temperature_c, low_c, high_c = gauges.temperature_c[rows], gauges.low_c[rows], gauges.high_c[rows]
    share = (temperature_c - low_c) / (high_c - low_c)
    return Spread(
        of=of,
        below=int((share < 0).sum()),
        counts=np.histogram(share, BINS, (0.0, 1.0))[0].tolist(),
        above=int((share > 1).sum()),
        low_c=float(low_c.mean()),
        high_c=float(high_c.mean()),
        coldest_c=float(temperature_c.min()),
        mean_c=float(temperature_c.mean()),
        warmest_c=float(temperature_c.max()),
    )
