"""What a pool's last five-minute step saw: a few figures, and lists of its devices.

A list is rising whole numbers, kept in blocks, so that a page of it costs the same in a pool of any size.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sqlalchemy import Connection, delete, insert, select, text

from app.core.arrays import Ints
from app.core.devices import Command
from app.store.tables import device_lists, pool_summaries, schedules

BLOCK_KEYS = 2048

_ADD_BLOCKS = text("""
    INSERT INTO device_lists (pool_id, name, last_key, entries)
    SELECT :pool_id, name, last_key, substring(CAST(:entries AS bytea) FROM start::int + 1 FOR size::int)
    FROM unnest(CAST(:names AS text[]), :last_keys, :starts, :sizes) AS block (name, last_key, start, size)
""")


def save(
    db: Connection, pool_id: str, time_s: int, figures: Mapping[str, Any], lists: Mapping[str, Ints]
) -> None:
    """Replace them, under the pool's lock."""
    for table in (pool_summaries, device_lists):
        db.execute(delete(table).where(table.c.pool_id == pool_id))
    db.execute(insert(pool_summaries), {"pool_id": pool_id, "time_s": time_s, "figures": figures})
    blocks = [
        (name, keys[first : first + BLOCK_KEYS])
        for name, keys in lists.items()
        for first in range(0, len(keys), BLOCK_KEYS)
    ]
    sizes = np.array([keys.nbytes for _, keys in blocks], np.int64)
    columns = {
        "names": [name for name, _ in blocks],
        "last_keys": np.array([keys[-1] for _, keys in blocks], np.int64),
        "starts": np.cumsum(sizes) - sizes,
        "sizes": sizes,
        "entries": b"".join(keys.astype("<i8").tobytes() for _, keys in blocks),
    }
    db.execute(_ADD_BLOCKS, {"pool_id": pool_id, **columns})


def figures(db: Connection, pool_id: str) -> tuple[int, dict[str, Any]] | None:
    """Return the step's time and its figures, or None before the first step."""
    query = select(pool_summaries.c.time_s, pool_summaries.c.figures)
    row = db.execute(query.where(pool_summaries.c.pool_id == pool_id)).first()
    return (row.time_s, row.figures) if row else None


def command_at(db: Connection, device_row: int, time_s: int) -> list[int]:
    """Return the command that the device's stored schedule had in force then, or none."""
    query = select(schedules.c.start_s, schedules.c.command).where(schedules.c.device_row == device_row)
    starts_s, commands = db.execute(query).first() or ((), ())
    pairs = zip(starts_s, commands, strict=True)
    return [command for start_s, command in pairs if command != Command.NONE and start_s <= time_s][-1:]


def names(db: Connection, pool_id: str) -> list[str]:
    return list(db.scalars(select(device_lists.c.name).where(device_lists.c.pool_id == pool_id).distinct()))


def keys(db: Connection, pool_id: str, name: str, *, after: int, limit: int | None) -> Ints:
    own = device_lists.c
    query = select(own.entries).where(own.pool_id == pool_id, own.name == name, own.last_key > after)
    blocks = None if limit is None else (limit + BLOCK_KEYS - 2) // BLOCK_KEYS + 1
    found = np.frombuffer(b"".join(db.scalars(query.order_by(own.last_key).limit(blocks))), "<i8")
    return found[found > after][:limit]
