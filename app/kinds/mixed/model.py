"""A mixed pool's memory, readings and model: those of its members, side by side."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from app.core.arrays import Bools
from app.core.devices import Readings
from app.core.memory import Memory
from app.core.pool import Member, Pool
from app.core.records import Fit, ModelParameters, Situation
from app.core.rollup import Rollup
from app.kinds.kind import Kind
from app.kinds.mixed import members, split

Kinds = Mapping[str, Kind]


def new_memory(kinds: Kinds, pool: Pool) -> Memory:
    memories = {member.kind: kinds[member.kind].new_memory(member.pool) for member in pool.members}
    return members.joined_memory(pool, memories, split.new_split())


def drop_comfort_credit(kinds: Kinds, memory: Memory) -> None:
    for name, kind in kinds.items():
        if (own := members.pool_memory_of(name, memory)).pool:
            kind.drop_comfort_credit(own)


def prior_model(kinds: Kinds, pool: Pool) -> ModelParameters:
    return {member.kind: kinds[member.kind].prior_model(member.pool) for member in pool.members}


def summed(pool: Pool, readings: Readings, sums_of: Callable[[int, Readings, Bools], Rollup]) -> Rollup:
    """Join what `sums_of` makes of each member's place, its own readings, and which rows those are."""
    histories = {}
    for place, member in enumerate(pool.members):
        position = member.positions[readings.device]
        if (rows := position >= 0).any():
            histories[member.kind] = sums_of(place, replace(readings, device=position).take(rows), rows)
    return members.joined_history(histories)


def observe(kinds: Kinds, pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    with members.opened(pool, memory) as memories:

        def sums_of(place: int, own: Readings, _: Bools) -> Rollup:
            member = pool.members[place]
            return kinds[member.kind].observe(member.pool, memories[place], own)

        return summed(pool, readings, sums_of)


def situation_of(member: Member, situation: Situation) -> Situation:
    """Return the situation with the member's own model and history."""
    model = (situation.model or {}).get(member.kind)
    return replace(situation, model=model, history=members.history_of(member, situation.history))


def fit(kinds: Kinds, pool: Pool, situation: Situation, now_s: int) -> Fit | None:
    """Fit each member, and accept each fit separately. Report the errors of the largest accepted one."""
    fits = {}
    for place in np.argsort([-member.pool.rated_kw for member in pool.members], kind="stable"):
        member = pool.members[place]
        if own := kinds[member.kind].fit(member.pool, situation_of(member, situation), now_s):
            fits[member.kind] = own
    shown = {kind: own for kind, own in fits.items() if own.accepted} or fits
    if not shown:
        return None
    parameters = (situation.model or {}) | {kind: own.parameters for kind, own in shown.items()}
    return replace(next(iter(shown.values())), parameters=parameters)
