"""Names the rule that decided each relay."""

from app.core.arrays import Bools, Ints
from app.core.memory import Memory
from app.core.pool import Pool
from app.dispatch import reasons
from app.dispatch.reasons import Reason
from app.dispatch.telemetry import Latest
from app.kinds.relay.rules import FREE, KEEP_BLOCKED, KEEP_RELEASED, RELEASE, RELEASE_NOW, Limits
from app.kinds.relay.switching import Relays


def note(
    pool: Pool,
    memory: Memory,
    limits: Limits,
    rules: tuple[Ints, Ints],
    blocked: Bools,
    times_s: tuple[int, int],
    *,
    waits: bool,
    has_plan: bool,
) -> None:
    """Call before switching. `rules` are each relay's rule before and after schedule tracking."""
    (own_rule, rule), (now_s, start_s) = rules, times_s
    relays, latest, recent_s = memory.view(Relays), memory.view(Latest), now_s - limits.stale_s
    urgent, needs_heat, age_s = rule == RELEASE_NOW, rule >= RELEASE, start_s - relays.switch_s
    cases = [
        ((own_rule == KEEP_BLOCKED) & (latest.indoor_s < recent_s), Reason.AWAITS_TURN),
        (urgent & (latest.heard_s < recent_s), Reason.SILENT),
        (urgent & (latest.indoor_s < recent_s), Reason.NO_INDOOR),
        (urgent & (latest.indoor_c < pool.devices.min_c), Reason.COLD),
        (needs_heat & (latest.tank_s >= recent_s) & (latest.tank_c < limits.tank_floor_c), Reason.HOT_WATER),
        (urgent, Reason.NO_INDOOR),
        (needs_heat & relays.blocked & (age_s >= limits.max_block_s), Reason.LONGEST_BLOCK),
        (needs_heat, Reason.NEAR_FLOOR),
        (rule != own_rule, Reason.OWN_SCHEDULE),
        ((rule != FREE) & (age_s < limits.lock_s), Reason.LOCKED),
        ((rule == KEEP_BLOCKED) & blocked, Reason.FULL),
        ((rule == KEEP_RELEASED) & ~blocked, Reason.RECOVERING),
        (blocked & (not waits), Reason.OTHERS_FIRST),
    ]
    otherwise = Reason.WAITS if waits else Reason.ITS_TURN if has_plan else Reason.NO_PLAN
    reasons.note(memory, now_s, start_s, cases, otherwise, at_once=urgent)
