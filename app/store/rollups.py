"""Each pool's roll-up: an array of sums a quarter-hour."""

import numpy as np
from sqlalchemy import Connection, select, text

from app.core.arrays import Ints
from app.core.rollup import Channel, Rollup
from app.core.timegrid import QUARTER_S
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


def add(db: Connection, pool_id: str, rollup: Rollup) -> Ints:
    """Add to the stored sums, as `Rollup.plus` does. Return the starts of those that changed."""
    changed = np.flatnonzero(rollup.sums.any(axis=1))
    starts_s, sums = rollup.start_s + changed * QUARTER_S, rollup.sums[changed]
    if len(changed):
        db.execute(_ADD, {"pool_id": pool_id, "start_s": starts_s, "sums": sums, "width": sums.shape[1]})
    return starts_s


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
