"""Each member's part of a mixed pool's memory and roll-up."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np

from app.core.devices import DEVICE_KINDS
from app.core.memory import Arrays, Memory
from app.core.pool import Member, Pool
from app.core.rollup import HEATER_CHANNELS, SG_READY_CHANNELS, Channel, Rollup
from app.core.timegrid import QUARTER_S

# The roll-up holds the totals, and then each kind's own columns. Stored rows are positional.
_EDGES = tuple(accumulate((len(Channel), len(Channel), SG_READY_CHANNELS, HEATER_CHANNELS)))
_COLUMNS = {kind: slice(*_EDGES[code : code + 2]) for code, kind in enumerate(DEVICE_KINDS)}
CHANNELS = _EDGES[-1]


def joined_memory(pool: Pool, memories: Mapping[str, Memory], own: Arrays) -> Memory:
    """Give every array a row for each device of the whole pool, so that it is restored like any other."""
    joined = Memory({}, dict(own))
    for member in pool.members:
        memory = memories[member.kind]
        joined.pool.update({f"{member.kind}.{name}": array for name, array in memory.pool.items()})
        for name, array in memory.devices.items():
            wide = np.zeros((len(pool.devices), *array.shape[1:]), array.dtype)
            wide[member.rows] = array
            joined.devices[f"{member.kind}.{name}"] = wide
    return joined


def _arrays_of(kind: str, arrays: Arrays, rows: Any = ...) -> Arrays:
    prefix, start = f"{kind}.", len(kind) + 1
    return {name[start:]: array[rows] for name, array in arrays.items() if name.startswith(prefix)}


def pool_memory_of(kind: str, memory: Memory) -> Memory:
    return Memory({}, _arrays_of(kind, memory.pool))


def wide_memory_of(kind: str, memory: Memory) -> Memory:
    """Return a member's arrays with the other members' rows left in, which mean nothing."""
    return Memory(_arrays_of(kind, memory.devices), _arrays_of(kind, memory.pool))


@contextmanager
def opened(pool: Pool, memory: Memory) -> Iterator[list[Memory]]:
    """Yield each member's memory. Where its devices are scattered it is a copy, which is written back."""
    memories = [
        Memory(_arrays_of(member.kind, memory.devices, member.rows), _arrays_of(member.kind, memory.pool))
        for member in pool.members
    ]
    yield memories
    for member, own in zip(pool.members, memories, strict=True):
        if not isinstance(member.rows, slice):
            for name, array in own.devices.items():
                memory.devices[f"{member.kind}.{name}"][member.rows] = array


def history_of(member: Member, history: Rollup) -> Rollup:
    if history.sums.shape[1] < CHANNELS:
        history = Rollup(history.start_s, history.window(history.start_s, history.end_s, CHANNELS))
    return Rollup(history.start_s, history.sums[:, _COLUMNS[member.kind]])


def joined_history(histories: Mapping[str, Rollup]) -> Rollup:
    filled = {kind: history for kind, history in histories.items() if len(history.sums)}
    if not filled:
        return Rollup()
    start_s = min(history.start_s for history in filled.values())
    sums = np.zeros(((max(history.end_s for history in filled.values()) - start_s) // QUARTER_S, CHANNELS))
    for kind, history in filled.items():
        rows = sums[(history.start_s - start_s) // QUARTER_S :][: len(history.sums)]
        rows[:, : len(Channel)] += history.sums[:, : len(Channel)]
        rows[:, _COLUMNS[kind]][:, : history.sums.shape[1]] = history.sums
    return Rollup(start_s, sums)
