"""Each pool's roll-up: an array of sums a quarter-hour."""

import numpy as np
from sqlalchemy import Connection, delete, select, text

from app.core.arrays import Floats, Ints
from app.core.rollup import Channel, Rollup
from app.core.timegrid import QUARTER_S, SLOT_S, floor_s
from app.store.tables import rollups

# unnest pads the shorter array with NULL, which covers rows from before a channel was added.
_ADD = text("""
    INSERT INTO rollups AS stored (pool_id, start_s, sums)
    SELECT :pool_id, start_s, (:sums)[(position - 1) * :width + 1 : position * :width]
    FROM unnest(:start_s) WITH ORDINALITY AS sent (start_s, position)
    ON CONFLICT (pool_id, start_s) DO UPDATE SET sums = ARRAY(
        SELECT coalesce(earlier, 0) + coalesce(added, 0)
        FROM unnest(stored.sums, excluded.sums) WITH ORDINALITY AS pair (earlier, added, channel)
        ORDER BY channel
    )
""")
_SCALE_EXPECTED = text(f"""
    UPDATE rollups SET sums[{Channel.EXPECTED_KWH + 1}] = sums[{Channel.EXPECTED_KWH + 1}] * :share
    WHERE pool_id = :pool_id AND start_s = :start_s
""")
_COVERAGE = text(f"""
    SELECT array_agg(start_s), array_agg(coalesce(sums[{Channel.ENERGY_KWH + 1}], 0)),
        array_agg(coalesce(sums[{Channel.REPORTED_KWH + 1}], 0)),
        array_agg(coalesce(sums[{Channel.EXPECTED_KWH + 1}], 0))
    FROM rollups WHERE pool_id = :pool_id AND start_s >= :start_s AND start_s < :end_s
""")


def add(db: Connection, pool_id: str, rollup: Rollup) -> Ints:
    """Add to the stored sums, as `Rollup.plus` does. Return the starts of those that changed."""
    changed = np.flatnonzero(rollup.sums.any(axis=1))
    starts_s, sums = rollup.start_s + changed * QUARTER_S, rollup.sums[changed]
    if len(changed):
        db.execute(_ADD, {"pool_id": pool_id, "start_s": starts_s, "sums": sums, "width": sums.shape[1]})
    return starts_s


def coverage_kwh(db: Connection, pool_id: str, start_s: int, end_s: int) -> Floats:
    """Return the metered, the reported and the expected energy of each quarter-hour, a row each."""
    starts_s, *columns = db.execute(_COVERAGE, {"pool_id": pool_id, "start_s": start_s, "end_s": end_s}).one()
    sums = np.zeros((len(columns), (end_s - start_s) // QUARTER_S))
    if starts_s:
        sums[:, (np.array(starts_s) - start_s) // QUARTER_S] = columns
    return sums


def forget_after(db: Connection, pool_id: str, now_s: int) -> None:
    """Drop what was counted under a clock that ran ahead, or those periods would be expected twice.

    The quarter-hour under way keeps its readings, and what was expected before the period of `now_s`.
    """
    quarter_s = floor_s(now_s, QUARTER_S)
    db.execute(delete(rollups).where(rollups.c.pool_id == pool_id, rollups.c.start_s > quarter_s))
    share = (floor_s(now_s, SLOT_S) - quarter_s) / QUARTER_S
    db.execute(_SCALE_EXPECTED, {"pool_id": pool_id, "start_s": quarter_s, "share": share})


def read(db: Connection, pool_id: str, start_s: int, end_s: int) -> Rollup:
    query = select(rollups.c.start_s, rollups.c.sums).where(
        rollups.c.pool_id == pool_id, rollups.c.start_s >= start_s, rollups.c.start_s < end_s
    )
    rows = db.execute(query).all()
    channels = max(len(Channel), *(len(row_sums) for _, row_sums in rows), 0)
    sums = np.zeros(((end_s - start_s) // QUARTER_S, channels))
    for row_start_s, row_sums in rows:
        sums[(row_start_s - start_s) // QUARTER_S, : len(row_sums)] = row_sums
    return Rollup(start_s, sums)
