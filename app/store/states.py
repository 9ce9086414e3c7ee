"""What a pool's jobs hand on to each other."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, select, text, update

from app.core.arrays import Ints
from app.core.stored_memory import one_device
from app.store import memory_pieces
from app.store.devices import positions_in
from app.store.tables import pool_states

_MOST_HEADER_BYTES = 2**16
# The memory is stored uncompressed, so PostgreSQL fetches only the pages of a substring.
_HEAD = text("""
    SELECT CAST(xmin AS text), substring(memory FOR :size), memory_device_rows
    FROM pool_states WHERE pool_id = :pool_id
""")
_PARTS = text("""
    WITH state AS (
        SELECT memory FROM pool_states WHERE pool_id = :pool_id AND CAST(xmin AS text) = :version
    ), pieces AS MATERIALIZED (
        SELECT 0 AS first, length(memory) AS past, memory AS piece FROM state
        UNION ALL SELECT start::int, start::int + length(piece), piece FROM state, memory_pieces
        WHERE pool_id = :pool_id
    )
    SELECT string_agg(substring(piece FROM start - first + 1 FOR size), '' ORDER BY place, first)
    FROM unnest(CAST(:starts AS integer[]), CAST(:sizes AS integer[]))
        WITH ORDINALITY AS part (start, size, place)
    JOIN pieces ON first < start + size AND start < past
""")


@dataclass(frozen=True)
class PoolState:
    """Each value is None until the first job has run."""

    stepped_s: int | None  # the time that the last job or interrupt ran for
    unsettled_from_s: int | None  # the ledger is up to date before this
    memory: bytes | None
    memory_device_rows: bytes | None

    def stored_rows(self, device_rows: Ints) -> Ints:
        """Return each device's row in the stored memory, or -1."""
        return positions_in(np.frombuffer(self.memory_device_rows or b"", "<i8"), device_rows)


def lock(db: Connection, pool_id: str) -> PoolState:
    """Wait for the pool's lock, and hold it until the transaction ends."""
    query = select(*(pool_states.c[field.name] for field in fields(PoolState)))
    state = PoolState(*db.execute(query.where(pool_states.c.pool_id == pool_id).with_for_update()).one())
    return _whole(db, pool_id, state)


def try_lock(db: Connection, pool_id: str) -> PoolState | None:
    """As `lock`, but return None at once if another transaction has it."""
    query = select(*(pool_states.c[field.name] for field in fields(PoolState)))
    row = db.execute(query.where(pool_states.c.pool_id == pool_id).with_for_update(skip_locked=True)).first()
    return _whole(db, pool_id, PoolState(*row)) if row else None


def _whole(db: Connection, pool_id: str, state: PoolState) -> PoolState:
    return replace(state, memory=state.memory and memory_pieces.whole(db, pool_id, state.memory))


def memory_of_device(db: Connection, pool_id: str, device_row: int) -> bytes | None:
    """Return the stored memory cut down to one device. It takes no lock, and reads no other's arrays."""
    while True:
        version, head, rows = db.execute(_HEAD, {"pool_id": pool_id, "size": _MOST_HEADER_BYTES}).one()
        (position,) = positions_in(np.frombuffer(rows or b"", "<i8"), np.array([device_row]))
        if position < 0:
            return None
        header, parts = one_device(head[: head.index(b"\n") + 1], int(position))
        starts, sizes = map(list, zip(*parts, strict=True))
        stored = db.scalar(_PARTS, {"pool_id": pool_id, "version": version, "starts": starts, "sizes": sizes})
        if stored is not None:  # else a job saved in between
            return header + bytes(stored)


def save(
    db: Connection, pool_id: str, memory: bytes, device_rows: Ints, *, stepped_s: int, unsettled_from_s: int
) -> None:
    values: dict[str, Any] = {
        "stepped_s": stepped_s,
        "unsettled_from_s": unsettled_from_s,
        "memory": memory_pieces.save(db, pool_id, memory),
        "memory_device_rows": device_rows.astype("<i8").tobytes(),
    }
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id), values)


def replace_memory(db: Connection, pool_id: str, memory: bytes) -> None:
    """Store another memory of the same devices."""
    values = {"memory": memory_pieces.save(db, pool_id, memory)}
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id), values)


def clear_memory(db: Connection, pool_id: str) -> None:
    memory_pieces.save(db, pool_id, b"")
    values = {"memory": None, "memory_device_rows": None}
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id), values)


def stepped_after(db: Connection, time_s: int) -> dict[str, int]:
    """Return the pools whose last job ran for a later time, each with that time."""
    query = select(pool_states.c.pool_id, pool_states.c.stepped_s).where(pool_states.c.stepped_s > time_s)
    return {row.pool_id: row.stepped_s for row in db.execute(query)}


def last_stepped_s(db: Connection) -> int | None:
    return db.scalar(select(func.max(pool_states.c.stepped_s)))
