"""Each member's part of a mixed pool's memory and roll-up."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile

import numpy as np

from app.core.memory import Arrays, Memory
from app.core.pool import Member, Pool
from app.core.rollup import Channel, Rollup
from app.core.timegrid import QUARTER_S
from app.kinds.kind import Kinds


def prefix_of(kind: str) -> str:
    """Return what the names of a member's arrays start with."""
    return f"{kind}."


def joined_memory(pool: Pool, memories: Mapping[str, Memory], own: Arrays) -> Memory:
    """Give every array a row for each device of the whole pool, so that it is restored like any other."""
    joined = Memory({}, dict(own))
    for member in pool.members:
        memory = memories[member.kind]
        joined.pool.update({prefix_of(member.kind) + name: array for name, array in memory.pool.items()})
        for name, array in memory.devices.items():
            wide = np.zeros((len(pool.devices), *array.shape[1:]), array.dtype)
            wide[member.rows] = array
            joined.devices[prefix_of(member.kind) + name] = wide
    return joined


@contextmanager
def opened(pool: Pool, memory: Memory) -> Iterator[list[Memory]]:
    """Yield each member's memory. Where its devices are scattered it is a copy, which is written back."""
    memories = []
    for member in pool.members:
        wide = memory.part(prefix_of(member.kind))
        memories.append(Memory({name: array[member.rows] for name, array in wide.devices.items()}, wide.pool))
    yield memories
    for member, own in zip(pool.members, memories, strict=True):
        if not isinstance(member.rows, slice):
            for name, array in own.devices.items():
                memory.devices[prefix_of(member.kind) + name][member.rows] = array


def channels(kinds: Kinds) -> int:
    """The roll-up holds the totals, and then the columns of each registered kind in turn."""
    return len(Channel) + sum(kind.channels for kind in kinds.values())


def _columns(kinds: Kinds, name: str) -> slice:
    first = len(Channel) + sum(kinds[each].channels for each in takewhile(name.__ne__, kinds))
    return slice(first, first + kinds[name].channels)


def history_of(kinds: Kinds, member: Member, history: Rollup) -> Rollup:
    columns = _columns(kinds, member.kind)
    if history.sums.shape[1] < columns.stop:
        history = Rollup(history.start_s, history.window(history.start_s, history.end_s, columns.stop))
    return Rollup(history.start_s, history.sums[:, columns])


def joined_history(kinds: Kinds, histories: Mapping[str, Rollup]) -> Rollup:
    filled = {kind: history for kind, history in histories.items() if len(history.sums)}
    if not filled:
        return Rollup()
    start_s = min(history.start_s for history in filled.values())
    end_s = max(history.end_s for history in filled.values())
    sums = np.zeros(((end_s - start_s) // QUARTER_S, channels(kinds)))
    for kind, history in filled.items():
        rows = sums[(history.start_s - start_s) // QUARTER_S :][: len(history.sums)]
        rows[:, : len(Channel)] += history.sums[:, : len(Channel)]
        rows[:, _columns(kinds, kind)][:, : history.sums.shape[1]] = history.sums
    return Rollup(start_s, sums)
