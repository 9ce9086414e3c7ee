"""The least hold: a signal lasts at least that long, and `normal` as long before the next signal.

The times are those at the gateway, which may poll only once a period. So a command that starts at once may
reach it a period late, and one that it may have fetched for the next period is not taken back.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.kernels import allocating_kernel, inlined, kernel
from app.core.memory import Arrays
from app.core.timegrid import SLOT_S
from app.dispatch.signals import Signals
from app.kinds.sg_ready.levels import LEVEL_COUNT, NORMAL, OFF

# The regular dispatch runs a few seconds after its mark. Gateways poll between the marks, so none misses it.
_ON_TIME_S = 30


class Holds(NamedTuple):
    """Each device's newest switch that its gateway may know of."""

    firm_level: Ints
    firm_s: Ints  # when it starts
    held_from_s: Ints  # by when the gateway has surely carried it out


def new_holds(count: int) -> Arrays:
    return {
        "firm_level": np.full(count, NORMAL),
        "firm_s": np.zeros(count, np.int64),
        "held_from_s": np.zeros(count, np.int64),
    }


@kernel
def note_issued(holds: Holds, sent: Signals, issued_s: int) -> None:
    """Make the schedules issued at `issued_s` firm. Within that same second they may still be replaced."""
    for i in range(len(sent.level)):
        if sent.level[i] != holds.firm_level[i]:
            is_in_time = sent.switch_s[i] >= issued_s + SLOT_S - _ON_TIME_S
            _make_firm(holds, sent, i, sent.switch_s[i] if is_in_time else issued_s + SLOT_S)


@kernel
def note_begun(holds: Holds, sent: Signals, now_s: int) -> None:
    """Make firm what has begun since: an expiry, the end of a longest block, or a command for at once."""
    for i in range(len(sent.level)):
        if sent.level[i] != holds.firm_level[i] and sent.switch_s[i] >= holds.firm_s[i]:
            _make_firm(holds, sent, i, sent.switch_s[i] if sent.switch_s[i] < now_s else now_s + SLOT_S)


@inlined
def _make_firm(holds: Holds, sent: Signals, i: int, held_from_s: int) -> None:
    holds.firm_level[i], holds.firm_s[i], holds.held_from_s[i] = sent.level[i], sent.switch_s[i], held_from_s


@allocating_kernel
def permitted_levels(
    holds: Holds,
    sent: Signals,
    allowed: tuple[Ints, Ints],
    unblockable: Bools,
    exempt: Bools,
    span_s: tuple[int, int],
) -> tuple[Bools, Bools]:
    """Return the levels that each device may get from a start, and whether the hold leaves it no choice.

    `span_s` is that start and the least hold. A hold goes before the lowest and highest `allowed` level,
    except that an exempt device runs free and an `unblockable` one is not kept off.
    """
    (lowest, highest), (start_s, hold_s), count = allowed, span_s, len(exempt)
    permitted, is_held = np.zeros((count, LEVEL_COUNT), np.bool_), np.zeros(count, np.bool_)
    for i in range(count):
        present = sent.level[i]
        if hold_s and start_s < holds.held_from_s[i] + hold_s:
            level = holds.firm_level[i] if start_s >= holds.firm_s[i] else present
            is_cut = exempt[i] or (level == OFF and unblockable[i])
            permitted[i, NORMAL if is_cut else level], is_held[i] = True, not is_cut
            continue
        for level in range(lowest[i], highest[i] + 1):
            permitted[i, level] = hold_s == 0 or NORMAL in (present, level) or level == present
    return permitted, is_held
