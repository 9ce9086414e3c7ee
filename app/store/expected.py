"""What tells since when, and until when, a device was expected to report."""

import numpy as np
from sqlalchemy import Connection, text

from app.core.arrays import Ints

_STEPS = text("""
    SELECT array_agg(DISTINCT time_s ORDER BY time_s) FROM job_runs
    WHERE pool_id = :pool_id AND time_s >= :since_s AND error IS NULL
""")
_ENROLLED = text("""
    SELECT array_agg(coalesce(enrolled_s, 0) ORDER BY position)
    FROM unnest(:rows) WITH ORDINALITY AS wanted (row_id, position) LEFT JOIN devices USING (row_id)
""")


def steps_s(db: Connection, pool_id: str, since_s: int) -> Ints:
    """Return the times at which a job of the pool succeeded, earliest first."""
    return np.array(db.scalar(_STEPS, {"pool_id": pool_id, "since_s": since_s}) or [], np.int64)


def enrolled_s(db: Connection, device_rows: Ints) -> Ints:
    return np.array(db.scalar(_ENROLLED, {"rows": device_rows}) or [], np.int64)
