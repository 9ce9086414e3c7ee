"""What tells since when, and until when, a device was expected to report."""

import numpy as np
from sqlalchemy import Connection, text

from app.core.arrays import Floats, Ints
from app.core.timegrid import QUARTER_S

_STEPS = text("""
    SELECT array_agg(DISTINCT time_s ORDER BY time_s) FROM job_runs
    WHERE pool_id = :pool_id AND time_s >= :since_s AND error IS NULL
""")
_ENROLLED = text("""
    SELECT array_agg(coalesce(enrolled_s, 0) ORDER BY position)
    FROM unnest(:rows) WITH ORDINALITY AS wanted (row_id, position) LEFT JOIN devices USING (row_id)
""")
# A device counts only in the quarter-hours that it was in service for from start to end.
_RATED = text(f"""
    SELECT greatest((enrolled_s - :start_s + {QUARTER_S - 1}) / {QUARTER_S}, 0),
        (least(retired_s, :end_s) - :start_s) / {QUARTER_S}, sum(rated_kw)
    FROM devices
    WHERE pool_id = :pool_id AND enrolled_s < :end_s AND coalesce(retired_s, :end_s) > :start_s
    GROUP BY 1, 2
""")


def enrolled_kw(db: Connection, pool_id: str, start_s: int, end_s: int) -> Floats:
    """Return the rated power of the devices in service in each quarter-hour."""
    rated_kw = np.zeros((end_s - start_s) // QUARTER_S)
    for first, past, own_kw in db.execute(_RATED, {"pool_id": pool_id, "start_s": start_s, "end_s": end_s}):
        rated_kw[first:past] += own_kw
    return rated_kw


def steps_s(db: Connection, pool_id: str, since_s: int) -> Ints:
    """Return the times at which a job of the pool succeeded, earliest first."""
    return np.array(db.scalar(_STEPS, {"pool_id": pool_id, "since_s": since_s}) or [], np.int64)


def enrolled_s(db: Connection, device_rows: Ints) -> Ints:
    return np.array(db.scalar(_ENROLLED, {"rows": device_rows}) or [], np.int64)
