"""Each device's signal, the limits on blocking it, and the schedule that its gateway gets."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Codes, Floats, Ints
from app.core.devices import Command
from app.core.kernels import allocating_kernel, inlined, kernel
from app.core.memory import Arrays
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S

LONGEST_BLOCK_S = 2 * HOUR_S  # Triebel 2017, section 2.9
_BLOCK_SPREAD = 0.5  # each device's limit is up to this share shorter, so that blocks do not end together
_KEPT_BLOCKS = 12  # block times stored at least, so `blocks_per_day` can rise to this and keep its count


class Levels(NamedTuple):
    """A kind's commands, a level each, from the one that uses least to the one that uses most."""

    command: Codes
    rest: int  # the level of a device that is not needed; any lower level is a block
    free: int  # the level that is the same as no command


class Signals(NamedTuple):
    """Each device's newest signal, which may start in the next period, and the one before it."""

    level: Ints
    switch_s: Ints
    earlier_level: Ints
    earlier_switch_s: Ints
    blocks_s: Ints  # when its latest blocks began, newest first
    stagger: Floats  # as in `Devices`


def new_signals(levels: Levels, count: int, blocks_per_day: int) -> Arrays:
    return {
        "level": np.full(count, levels.free),
        "switch_s": np.zeros(count, np.int64),
        "earlier_level": np.full(count, levels.free),
        "earlier_switch_s": np.zeros(count, np.int64),
        # One spare column, so that a block can be cancelled before it begins without losing the oldest.
        "blocks_s": np.zeros((count, max(blocks_per_day, _KEPT_BLOCKS) + 1), np.int64),
        "stagger": np.zeros(count),
    }


@inlined
def switch(levels: Levels, signals: Signals, i: int, level: int, start_s: int) -> None:
    if start_s > signals.switch_s[i]:
        signals.earlier_level[i], signals.earlier_switch_s[i] = signals.level[i], signals.switch_s[i]
    signals.level[i], signals.switch_s[i] = level, start_s
    if level < levels.rest:
        for place in range(signals.blocks_s.shape[1] - 1, 0, -1):
            signals.blocks_s[i, place] = signals.blocks_s[i, place - 1]
        signals.blocks_s[i, 0] = start_s


@inlined
def _longest_block_s(signals: Signals, i: int) -> int:
    """It rises with the share, as the expiry does, so the earlier of the two still keeps devices apart."""
    return LONGEST_BLOCK_S - int(LONGEST_BLOCK_S * _BLOCK_SPREAD * (1 - signals.stagger[i]) / SLOT_S) * SLOT_S


@kernel
def catch_up(levels: Levels, signals: Signals, expired_s: Ints, now_s: int) -> None:
    """Bring the signals up to now: cancel those that have not begun, and release those that expired."""
    for i in range(len(expired_s)):
        if signals.switch_s[i] == 0:
            signals.switch_s[i] = now_s
        if signals.switch_s[i] > now_s:
            if signals.level[i] < levels.rest:
                for place in range(signals.blocks_s.shape[1] - 1):
                    signals.blocks_s[i, place] = signals.blocks_s[i, place + 1]
            signals.level[i], signals.switch_s[i] = signals.earlier_level[i], signals.earlier_switch_s[i]
            signals.earlier_switch_s[i] = 0
        freed_s = expired_s[i]
        if signals.level[i] < levels.rest:
            freed_s = min(freed_s, signals.switch_s[i] + _longest_block_s(signals, i))
        if freed_s <= now_s and signals.level[i] != levels.free:
            switch(levels, signals, i, levels.free, max(freed_s, signals.switch_s[i] + 1))


@allocating_kernel
def may_block(levels: Levels, signals: Signals, blocks_per_day: int, start_s: int) -> Bools:
    """Tell which devices may be blocked through the period from `start_s`."""
    allowed = np.zeros(len(signals.level), np.bool_)
    for i in range(len(allowed)):
        if signals.level[i] < levels.rest:
            allowed[i] = start_s + SLOT_S <= signals.switch_s[i] + _longest_block_s(signals, i)
        elif blocks_per_day > 0:
            # A decision within a period must not join a new block to one that may just have ended.
            ended_s = min(signals.switch_s[i], signals.blocks_s[i, 0] + _longest_block_s(signals, i))
            just_ended = start_s < ended_s + SLOT_S
            allowed[i] = not just_ended and signals.blocks_s[i, blocks_per_day - 1] <= start_s - DAY_S
    return allowed


@allocating_kernel
def commands(levels: Levels, signals: Signals) -> tuple[Ints, Codes]:
    """Return each device's last two commands and, if it is blocked, a release at the block's time limit."""
    start_s = np.zeros((len(signals.level), 3), np.int64)
    command = np.full((len(signals.level), 3), Command.NONE.value, np.int16)
    for i, level in enumerate(signals.level):
        if 0 < signals.earlier_switch_s[i] < signals.switch_s[i]:
            start_s[i, 0], command[i, 0] = (
                signals.earlier_switch_s[i],
                levels.command[signals.earlier_level[i]],
            )
        start_s[i, 1], command[i, 1] = signals.switch_s[i], levels.command[level]
        if level < levels.rest:
            start_s[i, 2] = signals.switch_s[i] + _longest_block_s(signals, i)
            command[i, 2] = levels.command[levels.free]
    return start_s, command
