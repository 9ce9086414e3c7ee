"""What the checks of a report need to know of its devices. A process keeps it until any pool changes."""

from collections.abc import Sequence
from itertools import compress, repeat
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from sqlalchemy import Connection, Engine, text

from app.core.arrays import Floats, Ints
from app.store.binary import binary_cursor

_ENTRY = np.dtype([("device_row", ">i8"), ("rated_kw", ">f8"), ("pool", ">i8")])
_ABSENT = np.array((-1, np.nan, -1), _ENTRY).tobytes()
_VERSIONS = text("SELECT id, version FROM pools WHERE retired_s IS NULL ORDER BY id")
_ENTRIES = """
    SELECT devices.id, int8send(row_id) || float8send(rated_kw) || int8send(place - 1)
    FROM devices JOIN unnest(%s::text[]) WITH ORDINALITY AS pool (pool_id, place) USING (pool_id)
    WHERE devices.id = ANY(%b::text[]) AND retired_s IS NULL
"""


class Places(NamedTuple):
    """A value for each id that was asked for. Row and pool are -1 for one that is not in service."""

    device_row: Ints
    rated_kw: Floats
    pool: Ints  # a position in `pool_ids`
    pool_ids: list[str]


class _Cache(NamedTuple):
    versions: dict[str, int]
    entries: dict[str, bytes]  # packed, so that a whole report is looked up without a loop in Python


_caches: WeakKeyDictionary[Engine, _Cache] = WeakKeyDictionary()


def look_up(db: Connection, device_ids: Sequence[str]) -> Places:
    # The versions are read first, so no entry is older than they are.
    versions = {row.id: row.version for row in db.execute(_VERSIONS)}
    cached = _caches.get(db.engine)
    if cached is None or list(cached.versions.items()) != list(versions.items()):
        cached = _caches[db.engine] = _Cache(versions, {})

    def kept() -> np.ndarray:
        return np.frombuffer(b"".join(map(cached.entries.get, device_ids, repeat(_ABSENT))), _ENTRY)

    found = kept()
    if (is_absent := found["pool"] < 0).any():
        with binary_cursor(db) as cursor:
            wanted = list(set(compress(device_ids, is_absent.tolist())))
            cached.entries.update(cursor.execute(_ENTRIES, [list(versions), wanted]).fetchall())
        found = kept()
    rows, rated_kw, pool = found["device_row"], found["rated_kw"], found["pool"]
    return Places(rows.astype(np.int64), rated_kw.astype(np.float64), pool.astype(np.int64), list(versions))
