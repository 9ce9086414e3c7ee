"""What the controller carries from one step to the next, as named arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
View = TypeVar("View", bound=NamedTuple)


@dataclass(frozen=True)
class Memory:
    """Arrays that the steps change in place. Those in `devices` have one row a device."""

    devices: Arrays
    pool: Arrays

    def view(self, kind: type[View]) -> View:
        """Return the arrays that the named tuple `kind` lists, for a kernel."""
        devices, pool = self.devices, self.pool
        return kind._make([devices[name] if name in devices else pool[name] for name in kind._fields])

    def part(self, prefix: str) -> "Memory":
        """Return the arrays whose names start with `prefix`, without it. They are not copied."""
        devices, pool = (
            {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
            for arrays in (self.devices, self.pool)
        )
        return Memory(devices, pool)
