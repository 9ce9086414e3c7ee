"""Each relay's commands, and the schedule that its gateway gets."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Codes, Floats, Ints
from app.core.devices import Command
from app.core.kernels import allocating_kernel, inlined, kernel
from app.core.memory import Arrays
from app.core.timegrid import HOUR_S, SLOT_S

_NEW_RELAY_AGE_S = 2 * HOUR_S  # a new relay counts as released this long ago, so it is not locked
_BLOCK_SPREAD = 0.5


class Relays(NamedTuple):
    """Each relay's newest command, which may start in the next period, and the time of the one before."""

    blocked: Bools
    switch_s: Ints
    earlier_switch_s: Ints
    stagger: Floats  # as in `Devices`


def new_relays(count: int) -> Arrays:
    return {
        "blocked": np.zeros(count, np.bool_),
        "switch_s": np.zeros(count, np.int64),
        "earlier_switch_s": np.zeros(count, np.int64),
        "stagger": np.zeros(count),
    }


@allocating_kernel
def longest_blocks_s(stagger: Floats, has_tank: Bools, without_tank_s: int, with_tank_s: int) -> Ints:
    longest_s = np.empty(len(stagger), np.int64)
    for i in range(len(stagger)):
        limit_s = with_tank_s if has_tank[i] else without_tank_s
        longest_s[i] = int(limit_s * (1 - _BLOCK_SPREAD * stagger[i]) / SLOT_S) * SLOT_S
    return longest_s


@inlined
def switch(relays: Relays, i: int, start_s: int) -> None:
    relays.blocked[i] = not relays.blocked[i]
    relays.earlier_switch_s[i], relays.switch_s[i] = relays.switch_s[i], start_s


@kernel
def catch_up(relays: Relays, expired_s: Ints, max_block_s: Ints, dispatched_s: int, now_s: int) -> None:
    """Bring the relays up to now: cancel switches that have not begun, and release those that expired."""
    for i in range(len(expired_s)):
        if relays.switch_s[i] == 0:
            relays.switch_s[i] = now_s - _NEW_RELAY_AGE_S
        if relays.switch_s[i] > now_s:
            relays.blocked[i], relays.switch_s[i] = not relays.blocked[i], relays.earlier_switch_s[i]
            relays.earlier_switch_s[i] = 0
        if relays.blocked[i]:
            # The block limit shortens when a tank stops reporting, but the gateway learns that only now.
            ended_s = relays.switch_s[i] + max_block_s[i]
            freed_s = min(expired_s[i], ended_s if ended_s > dispatched_s else now_s)
            if freed_s <= now_s:
                switch(relays, i, freed_s)


@allocating_kernel
def commands(relays: Relays, max_block_s: Ints) -> tuple[Ints, Codes]:
    """Return each relay's last two commands and, if it is blocked, a release at the block's time limit."""
    start_s = np.zeros((len(relays.blocked), 3), np.int64)
    command = np.full((len(relays.blocked), 3), Command.NONE.value, np.int16)
    for i, blocked in enumerate(relays.blocked):
        if 0 < relays.earlier_switch_s[i] < relays.switch_s[i]:
            start_s[i, 0] = relays.earlier_switch_s[i]
            command[i, 0] = Command.RELEASE.value if blocked else Command.BLOCK.value
        start_s[i, 1] = relays.switch_s[i]
        command[i, 1] = Command.BLOCK.value if blocked else Command.RELEASE.value
        if blocked:
            start_s[i, 2], command[i, 2] = relays.switch_s[i] + max_block_s[i], Command.RELEASE.value
    return start_s, command
