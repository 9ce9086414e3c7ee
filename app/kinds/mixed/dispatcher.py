"""A mixed pool's five-minute step: its members decide in turn, and each makes up what the others miss."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from app.core.arrays import Floats
from app.core.devices import Command, Schedules
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Rollup
from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, floor_s
from app.dispatch import delivery_margin
from app.dispatch.target import Target
from app.kinds.kind import Kinds, Role
from app.kinds.mixed import members
from app.kinds.mixed.split import Split

# Fast members go early as well as late, so that the ordinary ones know what is left for them.
_TURNS = (Role.RESERVED, Role.FAST, Role.ORDINARY, Role.FAST, Role.RESERVED)
_MARGIN_SHARE = 0.4  # of a single kind's over-delivery margin, as members correct each other
_LEAST_MISS = 3.0  # in devices' rated power; a smaller error is not worth dispatching again


@dataclass(frozen=True)
class _Part(Target):
    """A member's part of the mixed pool's target."""

    part_of_kw: Callable[[int], float] = field(kw_only=True)  # its part of the activation at a given time
    # the power that the others leave to it; None to follow its plan
    left_kw: Callable[[int], float] | None = field(kw_only=True)

    def activated_kw(self, start_s: int) -> float:
        return self.part_of_kw(start_s)

    def power_kw(self, start_s: int, used_kw: Callable[[int], float], *, in_full: bool = False) -> float:
        return self.left_kw(start_s) if self.left_kw else super().power_kw(start_s, used_kw, in_full=in_full)


class _Round:
    """One dispatch of all members in turn. A member can take two turns, since dispatch is repeatable."""

    def __init__(
        self, kinds: Kinds, pool: Pool, kept: Split, memories: list[Memory], target: Target, now_s: int
    ):
        self._kinds = [kinds[member.kind] for member in pool.members]
        self._pool, self._kept, self._memories, self._target = pool, kept, memories, target
        self._now_s = now_s
        self._hour_s, self._next_s = floor_s(now_s, HOUR_S), floor_s(now_s, SLOT_S) + SLOT_S
        reference_kw = target.reference_kw.window(self._hour_s, self._hour_s + HOUR_S + QUARTER_S)
        self._references_kw = kept.references_kw(self._hour_s, reference_kw)
        self._aims_kw: dict[int, float] = {}
        self._parts_kw: dict[int, Floats] = {}
        self.schedules: dict[int, Schedules] = {}
        self.histories: dict[str, Rollup] = {}

    def take_turn(self, place: int) -> None:
        pool, member, is_first = self._pool, self._pool.members[place], place not in self.schedules
        is_reserved = self._kinds[place].role is Role.RESERVED
        if not is_first and not self._is_needed(only_for_activations=is_reserved):
            return
        own_pool = member.pool
        if pool.max_kw is not None and math.isnan(self._target.reference_kw.at(self._next_s)):
            own_pool = replace(own_pool, max_kw=pool.max_kw * own_pool.rated_kw / pool.rated_kw)
        part = _Part(
            Series(self._hour_s, self._references_kw[:, place]),
            self._target.activations,
            adds_margin=is_reserved,
            # The other members must decide again whenever the total changes, even if their part does not.
            part_of_kw=(lambda at_s: float(self._activated_kw(at_s)[place]))
            if is_reserved
            else self._target.activated_kw,
            left_kw=None if is_reserved and is_first else partial(self._left_kw, place),
        )
        self.schedules[place], sums = self._kinds[place].dispatch(
            own_pool, self._memories[place], part, self._now_s
        )
        self.histories.setdefault(member.kind, sums)

    def _is_needed(self, *, only_for_activations: bool) -> bool:
        start_s, least_kw = self._next_s, _LEAST_MISS * self._pool.mean_rated_kw
        expected_kw = self._used_kw(start_s, start_s)
        if not only_for_activations:
            return abs(self._aim_kw(start_s) - expected_kw) > least_kw
        activated_kw = self._target.activated_kw(start_s)
        short_kw = np.sign(activated_kw) * (
            self._target.reference_kw.at(start_s) + activated_kw - expected_kw
        )
        return bool(short_kw > least_kw or expected_kw > self._pool.cap_kw)

    def _activated_kw(self, start_s: int) -> Floats:
        if start_s not in self._parts_kw:
            total_kw = self._target.activated_kw(start_s)
            self._parts_kw[start_s] = self._kept.activations_kw(start_s, total_kw)
        return self._parts_kw[start_s]

    def _used_kw(self, start_s: int, slot_s: int) -> float:
        pairs = zip(self._kinds, self._memories, strict=True)
        return sum(kind.used_kw(memory, start_s, slot_s) for kind, memory in pairs)

    def _aim_kw(self, start_s: int) -> float:
        """Return the whole pool's target power, corrected for its energy error so far."""
        if start_s not in self._aims_kw:
            target, pool = self._target, self._pool
            aim_kw = target.power_kw(start_s, partial(self._used_kw, start_s))
            if not math.isnan(aim_kw) and (activated_kw := target.activated_kw(start_s)):
                running_kw = _MARGIN_SHARE**2 * pool.mean_rated_kw
                span_kw = delivery_margin.span_kw(
                    target.reference_kw.at(start_s), activated_kw, aim_kw, running_kw
                )
                aim_kw = span_kw[activated_kw < 0]
            self._aims_kw[start_s] = min(aim_kw, pool.steady_cap_kw)
        return self._aims_kw[start_s]

    def _left_kw(self, place: int, start_s: int) -> float:
        """Return the target less the other members' power: as commanded once they decide, else planned."""
        others_kw = self._references_kw[(start_s - self._hour_s) // QUARTER_S] + self._activated_kw(start_s)
        for other in self.schedules:
            expected_kw = self._kinds[other].used_kw(self._memories[other], start_s, floor_s(start_s, SLOT_S))
            if not math.isnan(expected_kw):
                others_kw[other] = expected_kw
        return self._aim_kw(start_s) - float(others_kw.sum() - others_kw[place])


def dispatch(
    kinds: Kinds, pool: Pool, memory: Memory, target: Target, now_s: int
) -> tuple[Schedules, Rollup]:
    with members.opened(pool, memory) as memories:
        # A member ignores a time before its last dispatch, so the mixed pool must too.
        now_s = max(now_s, *(int(own.pool["dispatched_s"]) for own in memories))
        if len(pool.members) == 1:
            (member,) = pool.members
            schedules, sums = kinds[member.kind].dispatch(member.pool, memories[0], target, now_s)
            return schedules, members.joined_history(kinds, {member.kind: sums})
        turns = _Round(kinds, pool, Split(kinds, pool, memory), memories, target, now_s)
        for role in _TURNS:
            for place, member in enumerate(pool.members):
                if kinds[member.kind].role is role:
                    turns.take_turn(place)
    return _joined(pool, turns.schedules, now_s), members.joined_history(kinds, turns.histories)


def _joined(pool: Pool, schedules: dict[int, Schedules], now_s: int) -> Schedules:
    shape = len(pool.devices), max(own.command.shape[1] for own in schedules.values())
    valid_for_s, start_s = np.zeros(shape[0], np.int64), np.zeros(shape, np.int64)
    command = np.full(shape, Command.NONE, np.int16)
    for place, own in schedules.items():
        rows, width = pool.members[place].rows, own.command.shape[1]
        valid_for_s[rows], start_s[rows, :width] = own.valid_for_s, own.start_s
        command[rows, :width] = own.command
    return Schedules(now_s, valid_for_s, start_s, command)
