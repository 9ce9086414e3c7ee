"""Each house's newest thermal model."""

from dataclasses import fields

import numpy as np
from sqlalchemy import Connection, select, text

from app.core.arrays import Ints
from app.learning.house.model import HouseModels
from app.store.tables import house_models

# A model is stored as its fields' values in a row, so a change to `HouseModels` needs a migration.
_NAMES = tuple(field.name for field in fields(HouseModels))
_NUMBER = np.dtype("<f8")
_READ_ROWS = 10_000

_SAVE = text("""
    INSERT INTO house_models (device_row, fitted_s, status, heat_loss_kw_k, time_constant_h, numbers)
    SELECT device_row, :fitted_s, status, nullif(loss, 'NaN'), nullif(time_constant, 'NaN'),
        substr(CAST(:numbers AS bytea), CAST((position - 1) * :width + 1 AS integer), :width)
    FROM unnest(:device_row, :status, :loss, :time_constant)
        WITH ORDINALITY AS sent (device_row, status, loss, time_constant, position)
    ON CONFLICT (device_row) DO UPDATE SET
        fitted_s = excluded.fitted_s, status = excluded.status, heat_loss_kw_k = excluded.heat_loss_kw_k,
        time_constant_h = excluded.time_constant_h, numbers = excluded.numbers
""")
_LOAD = text("""
    SELECT array_agg(position - 1), string_agg(numbers, '')
    FROM unnest(:device_row) WITH ORDINALITY AS wanted (device_row, position)
    JOIN house_models USING (device_row)
""")


def save(db: Connection, device_rows: Ints, models: HouseModels, fitted_s: int) -> None:
    if len(models) == 0:
        return
    numbers = np.hstack([getattr(models, name).reshape(len(models), -1) for name in _NAMES]).astype(_NUMBER)
    values = {
        "device_row": device_rows,
        "fitted_s": fitted_s,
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
        rows, numbers = (
            first + np.array(positions),
            np.frombuffer(stored, _NUMBER).reshape(len(positions), -1),
        )
        for name in _NAMES:
            column = getattr(models, name)
            own, numbers = np.hsplit(numbers, [column[0].size])
            column[rows] = own.reshape(-1, *column.shape[1:])
    return models


def fitted_s(db: Connection, device_row: int) -> int | None:
    return db.scalar(select(house_models.c.fitted_s).where(house_models.c.device_row == device_row))
