"""The controller's memory as it is stored: in versions, and under keys that outlive the code's names.

Locks, daily block counts and the comfort account cannot be learned again. So an array is never cast or
dropped in silence: it is migrated, or it is reported as reset.
"""

import json
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.core.errors import ConflictError
from app.core.memory import Memory

_VERSION = "version"  # a pool array, which version 1 may lack


@dataclass(frozen=True)
class Migration:
    """The step from one version of a kind's memory to the next. It speaks in stored keys."""

    added: Collection[str] = ()  # arrays that start afresh, with nothing lost
    convert: Callable[[Memory], None] = lambda _: None  # replaces arrays in the stored memory


@dataclass(frozen=True)
class Layout:
    """How one kind's arrays are stored. Any change to them takes a new migration at the end."""

    stored_keys: Mapping[str, str] = field(default_factory=dict)  # by the code's name, where it differs
    optional: Collection[str] = ()  # keys that a setting turns on
    growing: Collection[str] = ()  # keys whose last axis may change its length, and is kept from its start
    migrations: tuple[Migration, ...] = ()

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)


# By the prefix of the arrays that each describes. A mixed pool has one for each member, beside its own.
Layouts = Mapping[str, Layout]


def to_bytes(memory: Memory, layouts: Layouts) -> bytes:
    """Return a line of JSON with each array's group, key, type and shape, and then their bytes.

    An array NAME is left out while the pool has a flag NAME.used that is false.
    """
    arrays: list[tuple[str, str, NDArray[Any]]] = []
    for prefix, layout in layouts.items():
        own = _own(memory, prefix, layouts)
        for group, named in (("devices", own.devices), ("pool", own.pool)):
            arrays += [
                (group, prefix + layout.stored_keys.get(name, name), array)
                for name, array in named.items()
                if own.pool.get(f"{name}.used", True)
            ]
        arrays.append(("pool", prefix + _VERSION, np.array(layout.version, np.int64)))
    header = json.dumps([[group, key, array.dtype.str, array.shape] for group, key, array in arrays])
    return b"".join([header.encode(), b"\n", *(array.ravel().view(np.uint8).data for *_, array in arrays)])


def restore(memory: Memory, layouts: Layouts, stored: bytes, stored_row: Ints) -> list[str]:
    """Fill a new memory from `to_bytes` of an earlier one. Return the keys that had to start afresh.

    `stored_row` is each device's row there, or -1 for a device enrolled since.
    """
    whole, reset = parsed(stored), []
    is_same = np.array_equal(stored_row, np.arange(len(stored_row)))
    for prefix, layout in layouts.items():
        own, earlier = _own(memory, prefix, layouts), _own(whole, prefix, layouts)
        if prefix and not earlier.devices:
            continue  # the pool had no device of this kind
        may_lack = {*layout.optional, *_migrate(earlier, layout)}
        for arrays, kept in ((own.devices, earlier.devices), (own.pool, earlier.pool)):
            for name, array in arrays.items():
                key = layout.stored_keys.get(name, name)
                if (old := kept.get(key)) is None:
                    reset += [] if key in may_lack else [prefix + key]
                    continue
                if key in layout.growing and old.ndim == array.ndim:
                    length = min(old.shape[-1], array.shape[-1])
                    old, array = old[..., :length], array[..., :length]
                row_axes = int(arrays is own.devices)
                if old.shape[row_axes:] != array.shape[row_axes:] or not np.can_cast(old.dtype, array.dtype):
                    reset.append(prefix + key)
                elif not row_axes or (is_same and len(old) == len(array)):
                    array[...] = old
                else:
                    array[stored_row >= 0] = old[stored_row[stored_row >= 0]]
    return reset


def require_known(what: str, stored_version: int, version: int) -> None:
    """Refuse what a later release stored, since running on would overwrite it."""
    if stored_version > version:
        raise ConflictError(
            f"{what} is stored in version {stored_version}, and this release reads up to {version}; "
            "run the newer release, or restore a backup from before the upgrade"
        )


def one_device(header: bytes, row: int) -> tuple[bytes, list[tuple[int, int]]]:
    """Return how to cut a stored memory down to one device: a new header, and each part's offset and size."""
    offset, arrays, parts = len(header), [], []
    for group, name, dtype, shape in json.loads(header):
        kept = [1, *shape[1:]] if group == "devices" else shape
        size = math.prod(kept) * np.dtype(dtype).itemsize
        arrays.append([group, name, dtype, kept])
        parts.append((offset + row * size if group == "devices" else offset, size))
        offset += math.prod(shape) * np.dtype(dtype).itemsize
    return json.dumps(arrays).encode() + b"\n", parts


def _own(memory: Memory, prefix: str, layouts: Layouts) -> Memory:
    """Return the arrays that one layout describes. The pool's own are those of no member."""
    own, members = memory.part(prefix), tuple(filter(None, layouts))
    for arrays in () if prefix else (own.devices, own.pool):
        for name in [name for name in arrays if name.startswith(members)]:
            del arrays[name]
    return own


def parsed(stored: bytes | bytearray) -> Memory:
    """Return the arrays by their stored keys, as views of `stored`."""
    memory, offset = Memory({}, {}), stored.index(b"\n") + 1
    for group, key, dtype, shape in json.loads(stored[:offset]):
        array = np.frombuffer(stored, dtype, math.prod(shape), offset).reshape(shape)
        getattr(memory, group)[key] = array
        offset += array.nbytes
    return memory


def _migrate(stored: Memory, layout: Layout) -> set[str]:
    """Bring the stored arrays up to date, and return the keys that were added on the way."""
    version = int(stored.pool.get(_VERSION, 1))
    require_known("the controller's state", version, layout.version)
    added: set[str] = set()
    for migration in layout.migrations[version - 1 :]:
        migration.convert(stored)
        added.update(migration.added)
    return added
