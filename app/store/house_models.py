"""Each house's newest thermal model."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
from sqlalchemy import Connection, select, text

from app.core.arrays import Bools, Floats, Ints
from app.learning.house.model import HouseModels
from app.store.tables import house_models

# A model is stored as its fields' values in a row, so a change to `HouseModels` needs a migration.
_NAMES = tuple(field.name for field in fields(HouseModels))
_NUMBER = np.dtype("<f8")
_READ_ROWS = 10_000

_SAVE = text("""
    INSERT INTO house_models
        (device_row, fitted_s, checked_s, status, heat_loss_kw_k, time_constant_h, numbers)
    SELECT device_row, CASE WHEN is_kept = 1 THEN stored.fitted_s ELSE :now_s END, :now_s, sent.status,
        nullif(loss, 'NaN'), nullif(time_constant, 'NaN'),
        substr(CAST(:numbers AS bytea), CAST((position - 1) * :width + 1 AS integer), :width)
    FROM unnest(:device_row, :is_kept, :status, :loss, :time_constant)
        WITH ORDINALITY AS sent (device_row, is_kept, status, loss, time_constant, position)
    LEFT JOIN house_models AS stored USING (device_row)
    ON CONFLICT (device_row) DO UPDATE SET
        fitted_s = excluded.fitted_s, checked_s = excluded.checked_s, status = excluded.status,
        heat_loss_kw_k = excluded.heat_loss_kw_k, time_constant_h = excluded.time_constant_h,
        numbers = excluded.numbers
""")
_SAVE_LEFT_OUT = text("""
    UPDATE house_models AS stored SET (impossible_readings, frozen_h) = (readings, hours)
    FROM unnest(:device_row, :readings, :hours) AS sent (device_row, readings, hours)
    WHERE stored.device_row = sent.device_row AND (impossible_readings, frozen_h) <> (readings, hours)
""")
_DUE = text("""
    SELECT array_agg(row_id ORDER BY row_id) FROM (
        SELECT row_id FROM devices
        JOIN pools ON pools.id = pool_id
        LEFT JOIN house_models ON device_row = row_id
        WHERE pool_id = :pool_id AND row_id > :after AND devices.retired_s IS NULL
            AND coalesce(devices.kind, pools.kind) = ANY(:kinds)
            AND coalesce(checked_s, 0) < :checked_before_s
        ORDER BY row_id LIMIT :limit
    ) AS due
""")
_LOAD = text("""
    SELECT array_agg(position - 1), string_agg(numbers, '')
    FROM unnest(:device_row) WITH ORDINALITY AS wanted (device_row, position)
    JOIN house_models USING (device_row)
""")


def save(
    db: Connection, device_rows: Ints, models: HouseModels, now_s: int, is_kept: Bools | None = None
) -> None:
    """A model that `is_kept` is the stored one with a newer state, and keeps the time of its fit."""
    if len(models) == 0:
        return
    numbers = np.hstack([getattr(models, name).reshape(len(models), -1) for name in _NAMES]).astype(_NUMBER)
    values = {
        "device_row": device_rows,
        "now_s": now_s,
        "is_kept": np.zeros(len(models), np.int64) + (0 if is_kept is None else is_kept),
        "status": models.status,
        "loss": np.where(models.identified, models.heat_loss_kw_k, np.nan),
        "time_constant": np.where(models.identified, models.time_constant_h, np.nan),
    }
    db.execute(_SAVE, {**values, "numbers": numbers.tobytes(), "width": numbers[0].nbytes})


def load(db: Connection, device_rows: Ints) -> HouseModels:
    """Return a row for each of these devices, in their order. One with no model is not `identified`."""
    models = HouseModels.unknown(len(device_rows))
    for first in range(0, len(device_rows), _READ_ROWS):
        positions, stored = db.execute(_LOAD, {"device_row": device_rows[first : first + _READ_ROWS]}).one()
        if positions is None:
            continue
        rows = first + np.array(positions)
        numbers = np.frombuffer(stored, _NUMBER).reshape(len(positions), -1)
        for name in _NAMES:
            column = getattr(models, name)
            own, numbers = np.hsplit(numbers, [column[0].size])
            column[rows] = own.reshape(-1, *column.shape[1:])
    return models


def save_left_out(db: Connection, device_rows: Ints, impossible_readings: Ints, frozen_h: Floats) -> None:
    db.execute(
        _SAVE_LEFT_OUT, {"device_row": device_rows, "readings": impossible_readings, "hours": frozen_h}
    )


def left_out(db: Connection, device_row: int) -> tuple[int, float]:
    """Return how many indoor readings the last check found impossible, and how many hours of them frozen."""
    query = select(house_models.c.impossible_readings, house_models.c.frozen_h)
    readings, hours = db.execute(query.where(house_models.c.device_row == device_row)).first() or (0, 0.0)
    return readings, hours


def fitted_s(db: Connection, device_row: int) -> int | None:
    return db.scalar(select(house_models.c.fitted_s).where(house_models.c.device_row == device_row))


def due(
    db: Connection, pool_id: str, kinds: Sequence[str], *, checked_before_s: int, after: int, limit: int
) -> Ints:
    """Return the pool's next devices of these kinds whose model has not been checked since that time."""
    values = {"pool_id": pool_id, "kinds": list(kinds), "checked_before_s": checked_before_s}
    return np.array(db.scalar(_DUE, {**values, "after": after, "limit": limit}) or [], np.int64)
