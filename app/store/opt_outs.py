"""Homes that have opted out, each until a time."""

import numpy as np
from sqlalchemy import Connection, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from app.core.arrays import Ints
from app.store.tables import opt_outs

_column = opt_outs.c


def put(db: Connection, pool_id: str, device_row: int, until_s: int | None) -> None:
    db.execute(delete(opt_outs).where(_column.device_row == device_row))
    if until_s is not None:
        db.execute(insert(opt_outs).values(device_row=device_row, pool_id=pool_id, until_s=until_s))


def until_s(db: Connection, device_row: int, now_s: int) -> int | None:
    return db.scalar(select(_column.until_s).where(_column.device_row == device_row, _column.until_s > now_s))


def device_rows(db: Connection, pool_id: str, now_s: int) -> Ints:
    query = select(func.array_agg(_column.device_row)).where(_column.pool_id == pool_id)
    return np.array(db.scalar(query.where(_column.until_s > now_s)) or [], np.int64)
