"""What a pool's jobs hand on to each other."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from sqlalchemy import Connection, TextClause, func, select, text, update

from app.core.arrays import Ints
from app.core.memory import Memory, one_device
from app.store.devices import positions_in
from app.store.tables import pool_states

WHOLE_BYTES = 32 * 2**20  # a larger memory is sent in pieces
_NEW_PIECES = """
    DROP TABLE IF EXISTS pg_temp.memory_pieces;
    CREATE TEMPORARY TABLE memory_pieces (start integer, piece bytea) ON COMMIT DROP;
    ALTER TABLE memory_pieces ALTER piece SET STORAGE EXTERNAL
"""
_ADD_PIECE = text("INSERT INTO memory_pieces VALUES (:start, :piece)")
_MOST_HEADER_BYTES = 2**16
# The memory is stored uncompressed, so PostgreSQL fetches only the pages of a substring.
_HEAD = text("""
    SELECT CAST(xmin AS text), substring(memory FOR :size), memory_device_rows
    FROM pool_states WHERE pool_id = :pool_id
""")
_PARTS = text("""
    SELECT string_agg(substring(memory FROM start + 1 FOR size), '' ORDER BY place)
    FROM pool_states, unnest(CAST(:starts AS integer[]), CAST(:sizes AS integer[]))
        WITH ORDINALITY AS part (start, size, place)
    WHERE pool_id = :pool_id AND CAST(xmin AS text) = :version
""")


@dataclass(frozen=True)
class PoolState:
    """Each value is None until the first job has run."""

    stepped_s: int | None  # the time that the last job or interrupt ran for
    unsettled_from_s: int | None  # the ledger is up to date before this
    memory: bytes | None
    memory_device_rows: bytes | None

    def restore(self, memory: Memory, device_rows: Ints) -> None:
        if self.memory is not None and self.memory_device_rows is not None:
            stored_rows = np.frombuffer(self.memory_device_rows, "<i8")
            memory.restore(self.memory, positions_in(stored_rows, device_rows))


def lock(db: Connection, pool_id: str) -> PoolState:
    """Wait for the pool's lock, and hold it until the transaction ends."""
    query = select(*(pool_states.c[field.name] for field in fields(PoolState)))
    return PoolState(*db.execute(query.where(pool_states.c.pool_id == pool_id).with_for_update()).one())


def restore_device(db: Connection, pool_id: str, device_row: int, memory: Memory) -> None:
    """Fill the new memory of one device. It takes no lock, and does not read the others' arrays."""
    while True:
        version, head, rows = db.execute(_HEAD, {"pool_id": pool_id, "size": _MOST_HEADER_BYTES}).one()
        (position,) = positions_in(np.frombuffer(rows or b"", "<i8"), np.array([device_row]))
        if position < 0:
            return
        header, parts = one_device(head[: head.index(b"\n") + 1], int(position))
        starts, sizes = map(list, zip(*parts, strict=True))
        stored = db.scalar(_PARTS, {"pool_id": pool_id, "version": version, "starts": starts, "sizes": sizes})
        if stored is not None:  # else a job saved in between
            memory.restore(header + stored, np.zeros(1, np.int64))
            return


def save(
    db: Connection, pool_id: str, memory: Memory, device_rows: Ints, *, stepped_s: int, unsettled_from_s: int
) -> None:
    stored = memory.to_bytes()
    values: dict[str, Any] = {
        "stepped_s": stepped_s,
        "unsettled_from_s": unsettled_from_s,
        "memory": stored,
        "memory_device_rows": device_rows.astype("<i8").tobytes(),
    }
    if len(stored) > WHOLE_BYTES:
        values["memory"] = _sent_in_pieces(db, stored)
    db.execute(update(pool_states).where(pool_states.c.pool_id == pool_id).values(values))


def _sent_in_pieces(db: Connection, stored: bytes) -> TextClause:
    """Return SQL for the value. The time that libpq takes to send one grows with the square of its size."""
    db.execute(text(_NEW_PIECES))
    size = WHOLE_BYTES // 8
    for start in range(0, len(stored), size):
        db.execute(_ADD_PIECE, {"start": start, "piece": stored[start : start + size]})
    return text("(SELECT string_agg(piece, '' ORDER BY start) FROM memory_pieces)")


def last_stepped_s(db: Connection) -> int | None:
    return db.scalar(select(func.max(pool_states.c.stepped_s)))
