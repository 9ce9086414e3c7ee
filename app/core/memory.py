"""What the controller carries from one step to the next, as named arrays."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Memory:
    """Arrays that the steps change in place. Those in `devices` have one row a device."""

    devices: Arrays
    pool: Arrays

    def to_bytes(self) -> bytes:
        named: dict[str, Any] = {f"devices.{name}": array for name, array in self.devices.items()}
        named |= {f"pool.{name}": array for name, array in self.pool.items()}
        buffer = io.BytesIO()
        np.savez(buffer, **named)
        return buffer.getvalue()

    def restore(self, stored: bytes, stored_row: Ints) -> None:
        """Fill this new memory from `to_bytes` of an earlier one.

        `stored_row` is each device's row there, or -1 for a device enrolled since. An array that the
        earlier release did not keep in this shape stays as new, and is learned again.
        """
        known = stored_row >= 0
        with np.load(io.BytesIO(stored), allow_pickle=False) as named:
            for name, array in self.devices.items():
                earlier = named.get(f"devices.{name}")
                if earlier is not None and earlier.shape[1:] == array.shape[1:]:
                    array[known] = earlier[stored_row[known]]
            for name, array in self.pool.items():
                earlier = named.get(f"pool.{name}")
                if earlier is not None and earlier.shape == array.shape:
                    array[...] = earlier
