"""How far the readings of a device lie from the present, for as long as none of them is current."""

import numpy as np
from sqlalchemy import Connection, text

from app.core.arrays import Bools, Ints

_IS_STEADY = "abs((kept.since_s - kept.reading_s) - (excluded.since_s - excluded.reading_s)) <= :within_s"
_NOTE = text(f"""
    WITH noted AS (
        INSERT INTO clock_offsets AS kept (device_row, since_s, reading_s, is_wrong)
        SELECT unnest(:rows), :now_s, unnest(:newest_s), unnest(:is_wrong) = 1
        ON CONFLICT (device_row) DO UPDATE SET
            since_s = CASE WHEN {_IS_STEADY} THEN kept.since_s ELSE excluded.since_s END,
            reading_s = CASE WHEN {_IS_STEADY} THEN kept.reading_s ELSE excluded.reading_s END,
            is_wrong = kept.is_wrong OR excluded.is_wrong
                OR ({_IS_STEADY} AND excluded.since_s - kept.since_s >= :for_s)
        RETURNING device_row, is_wrong
    )
    SELECT array_agg(device_row) FROM noted WHERE is_wrong
""")
_BETWEEN = text("SELECT array_agg(device_row) FROM clock_offsets WHERE device_row BETWEEN :first AND :last")
_FORGET = text("""
    DELETE FROM clock_offsets WHERE device_row IN (
        SELECT device_row FROM clock_offsets WHERE device_row = ANY(:rows) ORDER BY device_row FOR UPDATE
    )
""")


def note(
    db: Connection, rows: Ints, newest_s: Ints, is_wrong: Bools, now_s: int, *, within_s: int, for_s: int
) -> Bools:
    """Tell whose clock is wrong: known to be, or off by the same, to `within_s`, for `for_s`."""
    sent = {"rows": rows, "newest_s": newest_s, "is_wrong": is_wrong.astype(np.int64), "now_s": now_s}
    return np.isin(rows, db.scalar(_NOTE, sent | {"within_s": within_s, "for_s": for_s}) or [])


def forget(db: Connection, rows: Ints) -> Ints:
    """Return those of the devices that had an offset."""
    noted = np.array(db.scalar(_BETWEEN, {"first": int(rows.min()), "last": int(rows.max())}) or [], np.int64)
    if len(noted) and len(noted := noted[np.isin(noted, rows)]):
        db.execute(_FORGET, {"rows": noted})
    return noted
