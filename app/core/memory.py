"""What the controller carries from one step to the next, as named arrays."""

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints

Arrays = dict[str, NDArray[Any]]
View = TypeVar("View", bound=NamedTuple)
_STORED_WORDS = {
    "level": "rung",
    "ignores_relay": "defies",
    "implausible_until_s": "doubted_until_s",
    "counterfactual_k": "shadow_k",
}


def _stored(name: str) -> str:
    for word, stored in _STORED_WORDS.items():
        name = name.replace(word, stored)
    return name


@dataclass(frozen=True)
class Memory:
    """Arrays that the steps change in place. Those in `devices` have one row a device."""

    devices: Arrays
    pool: Arrays

    def view(self, kind: type[View]) -> View:
        """Return the arrays that the named tuple `kind` lists, for a kernel."""
        devices, pool = self.devices, self.pool
        return kind._make([devices[name] if name in devices else pool[name] for name in kind._fields])

    def to_bytes(self) -> bytes:
        """Return a line of JSON with each array's group, name, type and shape, and then their bytes.

        An array NAME is left out while the pool has a flag NAME.used that is false.
        """
        groups = {"devices": self.devices, "pool": self.pool}
        arrays = [(group, name, array) for group, named in groups.items() for name, array in named.items()]
        arrays = [each for each in arrays if self.pool.get(f"{each[1]}.used", True)]
        header = json.dumps(
            [[group, _stored(name), array.dtype.str, array.shape] for group, name, array in arrays]
        )
        return b"".join(
            [header.encode(), b"\n", *(array.ravel().view(np.uint8).data for *_, array in arrays)]
        )

    def restore(self, stored: bytes, stored_row: Ints) -> None:
        """Fill this new memory from `to_bytes` of an earlier one.

        `stored_row` is each device's row there, or -1 for a device enrolled since. An array that the
        earlier release did not keep in this shape stays as new, and is learned again.
        """
        known, is_same = stored_row >= 0, np.array_equal(stored_row, np.arange(len(stored_row)))
        offset = stored.index(b"\n") + 1
        for group, name, dtype, shape in json.loads(stored[:offset]):
            earlier = np.frombuffer(stored, dtype, math.prod(shape), offset).reshape(shape)
            offset += earlier.nbytes
            array = {_stored(own): each for own, each in getattr(self, group).items()}.get(name)
            if array is None or array.ndim != earlier.ndim:
                continue
            if group == "pool" and array.shape == earlier.shape:
                array[...] = earlier
            elif group == "devices" and array.shape[1:] == earlier.shape[1:]:
                if is_same and len(earlier) == len(array):
                    array[...] = earlier
                else:
                    array[known] = earlier[stored_row[known]]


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
