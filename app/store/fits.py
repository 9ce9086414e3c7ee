"""Every fitted model. The newest accepted one is in use."""

from dataclasses import dataclass, fields
from typing import Any

from sqlalchemy import Connection, insert, select

from app.store.tables import fits


@dataclass(frozen=True)
class FitRecord:
    fitted_s: int
    parameters: dict[str, Any]
    holdout_rmse: float
    in_use_rmse: float
    hours: int
    accepted: bool
    unit: str  # of the errors
    versions: dict[str, int]  # of each kind's model; 1 for a kind that is not named


_NEWEST_FIRST = select(*(fits.c[field.name] for field in fields(FitRecord))).order_by(fits.c.id.desc())


def add(db: Connection, pool_id: str, fit: FitRecord) -> None:
    db.execute(insert(fits).values(pool_id=pool_id, **vars(fit)))


def in_use(db: Connection, pool_id: str) -> FitRecord | None:
    row = db.execute(_NEWEST_FIRST.where(fits.c.pool_id == pool_id, fits.c.accepted).limit(1)).first()
    return FitRecord(*row) if row else None


def recent(db: Connection, pool_id: str, limit: int) -> list[FitRecord]:
    return [
        FitRecord(*row) for row in db.execute(_NEWEST_FIRST.where(fits.c.pool_id == pool_id).limit(limit))
    ]
