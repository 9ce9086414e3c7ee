"""NumPy arrays in PostgreSQL's binary formats, so that bulk writes never loop over rows in Python."""

import struct
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg import postgres
from psycopg.abc import DumperKey
from psycopg.adapt import Dumper, PyFormat
from psycopg.pq import Format
from sqlalchemy import Connection

from app.core.arrays import Bools

_TYPES = {np.dtype(np.int64): postgres.types["int8"], np.dtype(np.float64): postgres.types["float8"]}
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + struct.pack(">ii", 0, 0)
_COPY_TRAILER = struct.pack(">h", -1)


class ArrayDumper(Dumper):
    """Sends an int64 or float64 array as one flat `bigint[]` or `double precision[]` parameter."""

    format = Format.BINARY

    def get_key(self, obj: NDArray[Any], format: PyFormat) -> DumperKey:
        return (self.cls, obj.dtype.type)

    def upgrade(self, obj: NDArray[Any], format: PyFormat) -> "ArrayDumper":
        dumper = ArrayDumper(self.cls)
        dumper.oid = _TYPES[obj.dtype].array_oid
        return dumper

    def dump(self, obj: NDArray[Any]) -> bytes:
        elements = np.empty(obj.size, [("length", ">i4"), ("value", obj.dtype.newbyteorder(">"))])
        elements["length"], elements["value"] = obj.itemsize, obj.ravel()
        return struct.pack(">iiIii", 1, 0, _TYPES[obj.dtype].oid, obj.size, 1) + elements.tobytes()


def binary_cursor(db: Connection) -> psycopg.Cursor[Any]:
    """Return a cursor in the same transaction. SQLAlchemy's fetch bytes as hex, and cannot COPY."""
    return cast(psycopg.Connection[Any], db.connection.driver_connection).cursor(binary=True)


def copy_bytes(columns: Sequence[tuple[NDArray[Any], Bools | None]]) -> bytes:
    """Return a whole binary COPY stream. Each column is its values and, if any are NULL, which ones."""
    layout: list[tuple[str, Any]] = [("columns", ">i2")]
    for number, (values, _) in enumerate(columns):
        layout += [(f"length{number}", ">i4"), (f"value{number}", values.dtype.newbyteorder(">"))]
    rows = np.empty(len(columns[0][0]), layout)
    rows["columns"] = len(columns)
    kept = np.ones((len(rows), rows.itemsize), bool)
    end = 2
    for number, (values, is_null) in enumerate(columns):
        rows[f"length{number}"], rows[f"value{number}"] = values.itemsize, values
        end += 4 + values.itemsize
        if is_null is not None:
            # A NULL is a length of -1 with no bytes after it.
            rows[f"length{number}"][is_null] = -1
            kept[is_null, end - values.itemsize : end] = False
    return _COPY_HEADER + rows.view(np.uint8)[kept.ravel()].tobytes() + _COPY_TRAILER
