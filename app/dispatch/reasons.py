"""Which devices are exempt from control, and the recorded reason for each device's command."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from app.core.arrays import Bools
from app.core.memory import Memory
from app.core.timegrid import SLOT_S


class Reason(IntEnum):
    """The values are stored: add new ones at the end."""

    UNKNOWN = 0
    EXEMPT = 1
    SILENT = 2
    NO_PLAN = 3
    COLD = 4
    HOT_WATER = 5
    NO_INDOOR = 6
    NEAR_FLOOR = 7
    LONGEST_BLOCK = 8
    OWN_SCHEDULE = 9
    LOCKED = 10
    FULL = 11
    RECOVERING = 12
    WAITS = 13
    OTHERS_FIRST = 14
    ITS_TURN = 15
    SHEDS = 16
    STORES = 17
    NOT_NEEDED = 18
    CONTROL_GROUP = 19
    EMPTIEST = 20
    OVERDUE = 21
    RETURNING = 22
    CAN_WAIT = 23
    BROADCAST = 24
    AWAITS_TURN = 25
    UNSURE = 26
    LEAST_HEAT = 27
    IN_DOUBT = 28


def with_reasons(memory: Memory, count: int) -> Memory:
    """Add the arrays of reasons: one column for even periods and one for odd, so this one and the next."""
    memory.devices.update(exempt=np.zeros(count, np.bool_), reason=np.zeros((count, 2), np.uint8))
    memory.pool.update(explains=np.zeros((), np.bool_), explained_slot=np.zeros(2, np.int64))
    return memory


def supervise(memory: Memory, exempt: Bools) -> None:
    """Mark the exempt devices, and turn on the recording of reasons, which a back-test leaves off."""
    memory.devices["exempt"][:], memory.pool["explains"][...] = exempt, True


def are_wanted(memory: Memory) -> bool:
    return bool(memory.pool["explains"])


def note(
    memory: Memory,
    now_s: int,
    start_s: int,
    cases: Sequence[tuple[Bools, Reason]],
    otherwise: Reason,
    at_once: Bools | None = None,
) -> None:
    """Note the first case that holds for each device, for the period that `start_s` lies in."""
    kept, slots = memory.devices["reason"], memory.pool["explained_slot"]
    this, decided = now_s // SLOT_S, start_s // SLOT_S
    if slots[this % 2] != this:
        kept[:, this % 2], slots[this % 2] = Reason.UNKNOWN, this
    reason = np.full(len(kept), otherwise, np.uint8)
    for holds, case in reversed([(memory.devices["exempt"], Reason.EXEMPT), *cases]):
        reason[holds] = case
    kept[:, decided % 2], slots[decided % 2] = reason, decided
    if at_once is not None:
        kept[at_once, this % 2] = reason[at_once]
