"""Names the rule that decided each relay."""

from typing import NamedTuple

from app.core.arrays import Bools, Ints
from app.core.memory import Memory
from app.core.pool import Pool
from app.dispatch import reasons
from app.dispatch.latest import HEARD, TANK, Latest, is_recent
from app.dispatch.reasons import Reason
from app.kinds.relay.rooms.seen import Seen
from app.kinds.relay.rules import FREE, KEEP_BLOCKED, KEEP_RELEASED, RELEASE, RELEASE_NOW, Limits
from app.kinds.relay.switching import Relays


class Outcome(NamedTuple):
    own_rule: Ints
    rule: Ints  # after schedule tracking
    awaits_turn: Bools
    blocked: Bools
    waits: bool  # for the next quarter-hour
    has_plan: bool


def note(
    pool: Pool, memory: Memory, limits: Limits, rooms: Seen, outcome: Outcome, now_s: int, start_s: int
) -> None:
    """Call before switching."""
    own_rule, rule, awaits_turn, blocked, waits, has_plan = outcome
    relays, latest = memory.view(Relays), memory.view(Latest)
    is_heard, has_tank = (is_recent(pool, memory, each, now_s) for each in (HEARD, TANK))
    urgent, needs_heat, age_s = rule == RELEASE_NOW, rule >= RELEASE, start_s - relays.switch_s
    cases = [
        (awaits_turn & ~is_heard, Reason.AWAITS_TURN),
        (awaits_turn, Reason.IN_DOUBT if has_plan else Reason.RETURNING),
        (urgent & ~is_heard, Reason.SILENT),
        (urgent & rooms.is_cold, Reason.COLD),
        (needs_heat & has_tank & (latest.tank_c < limits.tank_floor_c), Reason.HOT_WATER),
        (needs_heat & rooms.is_unsure, Reason.UNSURE),
        (needs_heat & rooms.is_owed, Reason.LEAST_HEAT),
        (needs_heat & relays.blocked & (age_s >= limits.max_block_s), Reason.LONGEST_BLOCK),
        (needs_heat, Reason.NEAR_FLOOR),
        (rule != own_rule, Reason.OWN_SCHEDULE),
        ((rule != FREE) & (age_s < limits.lock_s * (2 - rooms.is_measured)), Reason.LOCKED),
        ((rule == KEEP_BLOCKED) & blocked, Reason.FULL),
        ((rule == KEEP_RELEASED) & ~blocked, Reason.RECOVERING),
        (blocked & (not waits), Reason.OTHERS_FIRST),
    ]
    otherwise = Reason.WAITS if waits else Reason.ITS_TURN if has_plan else Reason.NO_PLAN
    reasons.note(memory, now_s, start_s, cases, otherwise, at_once=urgent)
