"""A mixed pool's memory, readings and model: those of its members, side by side."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings
from app.core.memory import Memory
from app.core.pool import Member, Pool
from app.core.records import Fit, ModelParameters, Situation
from app.core.rollup import Rollup
from app.kinds.kind import Kinds
from app.kinds.mixed import members, split


def new_memory(kinds: Kinds, pool: Pool) -> Memory:
    memories = {member.kind: kinds[member.kind].new_memory(member.pool) for member in pool.members}
    return members.joined_memory(pool, memories, split.new_split(kinds))


def prior_model(kinds: Kinds, pool: Pool) -> ModelParameters:
    return {member.kind: kinds[member.kind].prior_model(member.pool) for member in pool.members}


def _summed(
    kinds: Kinds, pool: Pool, readings: Readings, sums_of: Callable[[int, Readings, Bools], Rollup]
) -> Rollup:
    """Join what `sums_of` makes of each member's place, its own readings, and which rows those are."""
    histories = {}
    for place, member in enumerate(pool.members):
        position = member.positions[readings.device]
        if (rows := position >= 0).any():
            histories[member.kind] = sums_of(place, replace(readings, device=position).take(rows), rows)
    return members.joined_history(kinds, histories)


def observe(kinds: Kinds, pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    with members.opened(pool, memory) as memories:

        def sums_of(place: int, own: Readings, _: Bools) -> Rollup:
            member = pool.members[place]
            return kinds[member.kind].observe(member.pool, memories[place], own)

        return _summed(kinds, pool, readings, sums_of)


def roll_up(kinds: Kinds, pool: Pool, readings: Readings, period_s: Ints) -> Rollup:
    def sums_of(place: int, own: Readings, rows: Bools) -> Rollup:
        member = pool.members[place]
        return kinds[member.kind].roll_up(member.pool, own, period_s[rows])

    return _summed(kinds, pool, readings, sums_of)


def situation_of(kinds: Kinds, member: Member, situation: Situation) -> Situation:
    """Return the situation with the member's own model and history."""
    model = (situation.model or {}).get(member.kind)
    return replace(situation, model=model, history=members.history_of(kinds, member, situation.history))


def fit(kinds: Kinds, pool: Pool, situation: Situation, now_s: int) -> Fit | None:
    """Fit each member, and accept each fit separately. Report the errors of the largest accepted one."""
    fits = {}
    for place in np.argsort([-member.pool.rated_kw for member in pool.members], kind="stable"):
        member = pool.members[place]
        if own := kinds[member.kind].fit(member.pool, situation_of(kinds, member, situation), now_s):
            fits[member.kind] = own
    shown = {kind: own for kind, own in fits.items() if own.accepted} or fits
    if not shown:
        return None
    parameters = (situation.model or {}) | {kind: own.parameters for kind, own in shown.items()}
    return replace(next(iter(shown.values())), parameters=parameters)


def baseline_kw(
    kinds: Kinds, pool: Pool, memory: Memory, situation: Situation, start_s: int, end_s: int
) -> Floats:
    with members.opened(pool, memory) as memories:
        parts_kw = [
            kinds[member.kind].baseline_kw(
                member.pool, own, situation_of(kinds, member, situation), start_s, end_s
            )
            for member, own in zip(pool.members, memories, strict=True)
        ]
    return np.sum(parts_kw, axis=0)


def weather_error_k(kinds: Kinds, pool: Pool, situation: Situation, now_s: int) -> float:
    """Ask the largest member that can tell."""
    for member in sorted(pool.members, key=lambda member: -member.pool.rated_kw):
        own_k = kinds[member.kind].weather_error_k(member.pool, situation_of(kinds, member, situation), now_s)
        if not math.isnan(own_k):
            return own_k
    return math.nan
