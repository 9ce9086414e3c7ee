"""Brings a stored memory back from a time that has not come. It needs to know no kind of pool.

What was learned stays. A switch, block or reading of that time is taken to have happened now, so rests and
daily limits count from now, which errs on the devices' side.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core import stored_memory
from app.core.memory import Memory
from app.core.timegrid import QUARTER_S, SLOT_S, floor_s
from app.dispatch.counters import COUNTER
from app.learning.cycles.pumps import PUMP

_RECORDS = {"counter": COUNTER, "pump": PUMP}  # stored as bytes
# An array whose key ends so says which period each place of a ring buffer holds, or -1.
_RINGS = {"_slot": SLOT_S, "_quarter": QUARTER_S}


def rewound(stored: bytes, now_s: int) -> bytes:
    """Return the memory as of just before the dispatch of the period that holds `now_s`."""
    changed, slot_s = bytearray(stored), floor_s(now_s, SLOT_S)
    for key, numbers in _whole_numbers(stored_memory.parsed(changed)):
        if key.endswith("dispatched_s"):
            np.minimum(numbers, slot_s - 1, out=numbers)
        elif period_s := next((each_s for end, each_s in _RINGS.items() if key.endswith(end)), 0):
            numbers[numbers > now_s // period_s] = -1
        else:
            numbers[numbers > now_s] = slot_s  # no count or duration is as large as a time
    return bytes(changed)


def _whole_numbers(memory: Memory) -> Iterator[tuple[str, NDArray[Any]]]:
    for key, array in (*memory.devices.items(), *memory.pool.items()):
        record = next((each for name, each in _RECORDS.items() if key.endswith(name)), None)
        if record is not None and array.shape[1:] == (record.itemsize,):
            fields = (array.view(record)[name] for name in record.names or ())
            yield from ((key, field) for field in fields if field.dtype == np.int64)
        elif array.dtype == np.int64:
            yield key, array
