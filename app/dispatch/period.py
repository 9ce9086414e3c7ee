"""The five-minute step of a pool whose devices take signals. It decides one period ahead."""

from collections.abc import Callable, Mapping

import numpy as np

from app.core.arrays import Bools
from app.core.devices import Schedules
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.rollup import EXPECTED_FOR_S, Channel, Rollup
from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, floor_s
from app.dispatch import signals, staggering
from app.dispatch.latest import METER, is_recent
from app.dispatch.signals import Levels, Signals
from app.dispatch.target import Target

SLOT_H = SLOT_S / HOUR_S

# Takes which devices count in the pool's power, the time now, and a start. It sets the signals from that
# start to the end of its period, and returns sums for the roll-up by channel.
Decide = Callable[[Bools, int, int], Mapping[int, float]]


def new_ticks() -> Arrays:
    return {
        "dispatched_s": np.zeros((), np.int64),
        "activated_kw": np.zeros(2),  # the activation that this period and the next were dispatched for
    }


def is_fresh(pool: Pool, memory: Memory, now_s: int) -> Bools:
    """Tell which devices may be steered: those whose meters have reported lately, unless they are exempt."""
    return is_recent(pool, memory, METER, now_s) & ~memory.devices["exempt"]


def dispatch(
    levels: Levels,
    decide: Decide,
    pool: Pool,
    memory: Memory,
    target: Target,
    now_s: int,
    turns_s: int | None = None,
    hold_s: int = 0,
) -> tuple[Schedules, Rollup]:
    """Return the schedules, and the period's sums for the roll-up.

    After the least lifetime, expiries are staggered over the usual span or `turns_s`. No expiry cuts a
    signal, or the pause after it, to less than `hold_s`.
    """
    dispatched_s, sent = int(memory.pool["dispatched_s"]), memory.view(Signals)
    now_s = max(now_s, dispatched_s)
    slot_s, decided_for_kw = floor_s(now_s, SLOT_S), memory.pool["activated_kw"]
    lifetime_s = max(pool.settings.schedule_valid_minutes * MINUTE_S, hold_s + 2 * SLOT_S)
    staggering.renew(pool, memory)
    valid_for_s = lifetime_s + (sent.stagger * (turns_s or staggering.span_s(lifetime_s))).astype(np.int64)
    expired_s = dispatched_s + valid_for_s
    if hold_s:
        # A gateway may not poll again before an expiry this near, and would then drop its signal briefly.
        expired_s[(now_s < expired_s) & (expired_s < now_s + SLOT_S)] = now_s
    signals.catch_up(levels, sent, expired_s, now_s)
    counted = memory.devices["heard_s"] > now_s - EXPECTED_FOR_S

    must_free = (sent.level[memory.devices["exempt"]] != levels.free).any()
    if must_free or target.activated_kw(now_s) != decided_for_kw[slot_s // SLOT_S % 2]:
        decide(counted, now_s, now_s)
    by_channel = {**decide(counted, now_s, slot_s + SLOT_S)}
    for start_s in (now_s, slot_s + SLOT_S):
        decided_for_kw[start_s // SLOT_S % 2] = target.activated_kw(start_s)

    sums = np.zeros((1, max(len(Channel) - 1, *by_channel, 0) + 1))
    if dispatched_s < slot_s:
        by_channel[Channel.EXPECTED_KWH] = float(pool.devices.rated_kw @ counted) * SLOT_H
        sums[0, list(by_channel)] = list(by_channel.values())
    memory.pool["dispatched_s"][...] = now_s
    schedules = Schedules(now_s, valid_for_s, *signals.commands(levels, sent))
    return schedules, Rollup(floor_s(now_s, QUARTER_S), sums)
