"""The manual clock's time."""

from sqlalchemy import Connection, func, select
from sqlalchemy.dialects.postgresql import insert

from app.store.tables import manual_clock


def read_s(db: Connection) -> int | None:
    return db.scalar(select(manual_clock.c.time_s))


def move_forward(db: Connection, time_s: int) -> None:
    """Set the clock, unless it is already later."""
    db.execute(
        insert(manual_clock)
        .values(only_row=True, time_s=time_s)
        .on_conflict_do_update(
            index_elements=["only_row"], set_={"time_s": func.greatest(manual_clock.c.time_s, time_s)}
        )
    )
