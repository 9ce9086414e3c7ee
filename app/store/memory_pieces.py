"""A pool's memory beyond its first piece. Only the pieces that changed are written, or read again.

100,000 devices have some 75 MB, and most jobs change a small part of it. Each write of a piece gets a random
stamp, so a process can tell whether its copy is the stored one, whoever wrote since and whatever rolled back.
"""

import secrets
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import Connection, Engine, text

from app.store.binary import binary_cursor

PIECE_BYTES = 2**18

_STAMPS = text("SELECT start, stamp FROM memory_pieces WHERE pool_id = :pool_id ORDER BY start")
_READ = "SELECT start, piece FROM memory_pieces WHERE pool_id = %s AND start = ANY(%s)"
_REMOVE = text("DELETE FROM memory_pieces WHERE pool_id = :pool_id AND start <> ALL(CAST(:kept AS bigint[]))")
_WRITE = "COPY memory_pieces (pool_id, start, stamp, piece) FROM STDIN (FORMAT binary)"


class _Copy(NamedTuple):
    whole: bytes
    stamps: dict[int, int]  # by each piece's start

    def current(self, stored_stamps: dict[int, int]) -> set[int]:
        return {start for start, stamp in stored_stamps.items() if self.stamps.get(start) == stamp}


_NO_COPY = _Copy(b"", {})
_copies: WeakKeyDictionary[Engine, dict[str, _Copy]] = WeakKeyDictionary()


def whole(db: Connection, pool_id: str, first: bytes) -> bytes:
    """Return the memory that starts with the piece `first`. The caller holds the pool's lock."""
    copies = _copies.setdefault(db.engine, {})
    if len(first) != PIECE_BYTES:
        return first
    copy, stamps = copies.get(pool_id, _NO_COPY), _stamps(db, pool_id)
    if stamps != copy.stamps or not copy.whole.startswith(first):
        kept = memoryview(copy.whole)
        pieces = {start: kept[start : start + PIECE_BYTES] for start in copy.current(stamps)}
        with binary_cursor(db) as cursor:
            pieces.update(cursor.stream(_READ, [pool_id, [start for start in stamps if start not in pieces]]))
        copy = copies[pool_id] = _Copy(b"".join([first, *(pieces[start] for start in stamps)]), stamps)
    return copy.whole


def save(db: Connection, pool_id: str, memory: bytes) -> bytes:
    """Store all but the first piece, and return that. The caller holds the pool's lock."""
    copies, starts = _copies.setdefault(db.engine, {}), range(PIECE_BYTES, len(memory), PIECE_BYTES)
    copy = copies.pop(pool_id, _NO_COPY)
    kept = [
        start
        for start in (copy.current(_stamps(db, pool_id)) if starts else ())
        if start < len(memory)
        and memory[start : start + PIECE_BYTES] == copy.whole[start : start + PIECE_BYTES]
    ]
    db.execute(_REMOVE, {"pool_id": pool_id, "kept": kept})
    stamps, stamp = {start: copy.stamps[start] for start in kept}, secrets.randbits(63)
    if changed := [start for start in starts if start not in stamps]:
        with binary_cursor(db) as cursor, cursor.copy(_WRITE) as rows:
            rows.set_types(["text", "int8", "int8", "bytea"])
            for start in changed:
                rows.write_row((pool_id, start, stamp, memory[start : start + PIECE_BYTES]))
    if starts:
        copies[pool_id] = _Copy(memory, stamps | dict.fromkeys(changed, stamp))
    return memory[:PIECE_BYTES]


def _stamps(db: Connection, pool_id: str) -> dict[int, int]:
    return {row.start: row.stamp for row in db.execute(_STAMPS, {"pool_id": pool_id})}
