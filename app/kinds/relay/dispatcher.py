"""The relay dispatcher (Holm 2015, section 1.1.3): release the coldest houses and block the warmest.

It decides one period ahead, so that gateways hold a command before it starts. Only a release that a house
needs urgently starts at once.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings, Schedules
from app.core.kernels import allocating_kernel, kernel
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.rollup import EXPECTED_FOR_S, Channel, Rollup
from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, floor_s
from app.dispatch import reasons, staggering, telemetry
from app.dispatch.latest import HEARD, TANK, Latest, is_recent
from app.dispatch.target import Target
from app.kinds.relay import (
    compliance,
    explanations,
    gradual_release,
    power_estimate,
    schedule_tracking,
    switching,
)
from app.kinds.relay import rules as relay_rules
from app.kinds.relay.power_estimate import DEVICE_SLOTS, POOL_SLOTS, Estimates
from app.kinds.relay.rooms import readings as room_readings
from app.kinds.relay.rooms import seen as rooms
from app.kinds.relay.rooms import stepping as room_stepping
from app.kinds.relay.rooms import thermostats
from app.kinds.relay.rules import Limits, Options
from app.kinds.relay.switching import Relays

_SLOT_H = SLOT_S / HOUR_S

# Returns each pump's power in the period from a given time, if released then. A pump with no model gives NaN,
# and a pool with no models gives None.
Predictor = Callable[[int], Floats | None]


def new_memory(pool: Pool) -> Memory:
    count = len(pool.devices)
    device_estimates, pool_estimates = power_estimate.new_estimates(pool.devices.rated_kw)
    ticks: Arrays = {
        "dispatched_s": np.zeros((), np.int64),
        "arrived": np.zeros(()),
        "quiet_share": np.zeros(()),
    }
    ticks["activated_kw"] = np.zeros(2)  # the activation that this period and the next were decided for
    devices = device_estimates | switching.new_relays(count) | gradual_release.new_arrays(count)
    devices |= schedule_tracking.new_accounts(count) | compliance.new_compliance(count)
    estimated, climate = room_stepping.new_arrays(count)
    memory = Memory(devices | estimated, pool_estimates | ticks | climate)
    return reasons.with_reasons(telemetry.with_latest(memory, count), count)


def observe(pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    """Take in readings whose temperatures `rooms` has read."""
    readings, devices = telemetry.in_time_order(readings), pool.devices
    rollup, metered = telemetry.take_in(memory, devices, readings)
    power_estimate.learn(memory.view(Estimates), devices.rated_kw, metered, rollup)
    room_readings.meter(pool, memory, metered, rollup)
    schedule_tracking.meter(memory, metered)
    compliance.watch(memory, devices.rated_kw, devices.min_c, metered)
    memory.pool["arrived"] += len(readings)
    return rollup


def dispatch(
    pool: Pool, memory: Memory, target: Target, now_s: int, predict: Predictor = lambda _: None
) -> tuple[Schedules, Rollup]:
    """Return the schedules, and the period's sums for the roll-up. With no reference, only the cap holds."""
    dispatched_s = int(memory.pool["dispatched_s"])
    now_s = max(now_s, dispatched_s)
    staggering.renew(pool, memory)
    slot_s, relays, limits = floor_s(now_s, SLOT_S), memory.view(Relays), _limits(pool, memory, now_s)
    expired_s = dispatched_s + gradual_release.valid_for_s(pool, memory)
    room_stepping.advance(pool, memory, now_s)
    switching.catch_up(relays, expired_s, limits.max_block_s, dispatched_s, now_s)
    counted_kw = pool.devices.rated_kw * (memory.devices["heard_s"] > now_s - EXPECTED_FOR_S)
    if dispatched_s < slot_s:
        _note_arrivals(memory, int(np.count_nonzero(counted_kw)))

    decide = partial(_decide, pool, memory, target, limits, counted_kw, predict, now_s)
    if target.activated_kw(now_s) != memory.pool["activated_kw"][slot_s // SLOT_S % 2]:
        decide(now_s)
    released_kw = decide(slot_s + SLOT_S)

    sums = np.zeros((1, len(Channel)))
    if dispatched_s < slot_s:
        sums[0, Channel.EXPECTED_KWH] = counted_kw.sum() * _SLOT_H
        sums[0, Channel.RELEASED_KWH] = released_kw * _SLOT_H
    memory.pool["dispatched_s"][...] = now_s
    valid_for_s = gradual_release.valid_for_s(pool, memory)
    schedules = Schedules(now_s, valid_for_s, *switching.commands(relays, limits.max_block_s))
    return schedules, Rollup(floor_s(now_s, QUARTER_S), sums)


def _decide(
    pool: Pool,
    memory: Memory,
    target: Target,
    limits: Limits,
    counted_kw: Floats,
    predict: Predictor,
    now_s: int,
    start_s: int,
) -> float:
    """Set the relays from `start_s` to the end of its period. Return the rated power that was released."""
    relays, latest, estimates = memory.view(Relays), memory.view(Latest), memory.view(Estimates)
    band = (pool.devices.min_c, pool.devices.target_c, pool.devices.max_c, pool.devices.set_point_c)
    seen_rooms = rooms.seen(pool, memory, now_s)
    options = relay_rules.new_options(len(pool.devices))
    relay_rules.weigh_options(options, relays, latest, seen_rooms, estimates, band, limits, now_s, start_s)
    if (predicted_kw := predict(start_s)) is not None:
        relay_rules.take_predictions(options, relays, estimates, predicted_kw)
    compliance.discount(memory, options)
    has_plan = not math.isnan(target.reference_kw.at(start_s))
    left_s = gradual_release.to_floor_s(pool, memory, seen_rooms, now_s)
    awaits_turn = gradual_release.waiting(pool, memory, seen_rooms, has_plan, now_s, left_s)
    awaits_turn &= start_s - relays.switch_s < limits.max_block_s
    options.rule[awaits_turn] = relay_rules.KEEP_BLOCKED
    exempt = memory.devices["exempt"]
    options.rule[exempt] = relay_rules.RELEASE_NOW
    own_rule = options.rule.copy()
    schedule_tracking.steer(memory, options.rule, relays.blocked, options.released_kw, start_s)
    activated_kw, steered_kw = target.activated_kw(start_s), memory.pool["activated_kw"]
    activation_changes = activated_kw != steered_kw[now_s // SLOT_S % 2]
    steered_kw[start_s // SLOT_S % 2] = activated_kw

    # Gateways that report only once a quarter-hour poll no more often, so switches wait for its start.
    waits = bool(memory.pool["quiet_share"] > 0.4 and start_s % QUARTER_S and not activation_changes)
    if waits:
        blocked = relays.blocked & (options.rule < relay_rules.RELEASE)
    else:
        target_kw = target.power_kw(start_s, partial(used_kw, memory))
        if not activated_kw:
            target_kw = thermostats.eased_kw(pool, memory, target_kw, target.reference_kw.at(start_s))
        most_kw = pool.steady_cap_kw if pool.cap_kw < pool.rated_kw else math.inf
        target_kw = most_kw if math.isnan(target_kw) else min(target_kw, most_kw)
        free = np.flatnonzero(options.rule == relay_rules.FREE)
        order = free[np.argsort(options.rank[free])]
        blocked = _release_in_order(options, relays.blocked, counted_kw > 0, order, target_kw)
        if most_kw < math.inf:
            # Pumps released together pass through the same cases together, so one wrong share could break the
            # cap. So check the cap again, with each pump at its last measured power.
            seen = (
                ~relays.blocked
                & (latest.power_from_s >= relays.switch_s)
                & (options.rule < relay_rules.RELEASE_NOW)
            )
            as_seen = options._replace(released_kw=np.where(seen, latest.power_kw, options.released_kw))
            blocked |= _release_in_order(as_seen, relays.blocked, counted_kw > 0, order, most_kw)
    if reasons.are_wanted(memory):
        outcome = explanations.Outcome(own_rule, options.rule, awaits_turn, blocked, waits, has_plan)
        explanations.note(pool, memory, limits, seen_rooms, outcome, now_s, start_s)
    gradual_release.set_expiries(pool, memory, blocked, left_s)
    released_kw = _commit(relays, estimates, options, blocked, counted_kw, now_s, start_s)
    if exempt.all():
        estimates.forced[:] = False  # a fully exempt pool says nothing of its minimum power
    return released_kw


def used_kw(memory: Memory, slot_s: int) -> float:
    """Return the pool's power in the period from `slot_s`: measured where reported, else expected, or NaN."""
    slot = slot_s // SLOT_S
    is_kept = memory.pool["estimated_slot"].item(slot % POOL_SLOTS) == slot
    return float(memory.pool["pool_kw"].item(slot % POOL_SLOTS)) if is_kept else math.nan


def census(pool: Pool, memory: Memory, now_s: int) -> Floats:
    band = (pool.devices.min_c, pool.devices.set_point_c)
    relays, latest, limits = memory.view(Relays), memory.view(Latest), _limits(pool, memory, now_s)
    latest = latest._replace(heard_s=latest.heard_s * ~memory.devices["exempt"])  # exempt: no flexibility
    return relay_rules.take_census(
        relays, latest, rooms.seen(pool, memory, now_s), pool.devices.rated_kw, band, limits, now_s
    )


def fallen_silent_share(pool: Pool, memory: Memory, now_s: int) -> float:
    """Return the share of the rated power that has reported, but not of late."""
    is_silent = (memory.devices["heard_s"] > 0) & ~is_recent(pool, memory, HEARD, now_s)
    return float(pool.devices.rated_kw @ is_silent) / pool.rated_kw


def _note_arrivals(memory: Memory, devices: int) -> None:
    quiet = float(memory.pool["arrived"]) < 0.1 * devices
    memory.pool["quiet_share"][...] = 0.95 * float(memory.pool["quiet_share"]) + 0.05 * quiet
    memory.pool["arrived"][...] = 0


def _limits(pool: Pool, memory: Memory, now_s: int) -> Limits:
    settings = pool.settings
    stale_s = settings.stale_minutes * MINUTE_S
    max_block_s = switching.longest_blocks_s(
        memory.devices["stagger"],
        is_recent(pool, memory, TANK, now_s) | staggering.after_silence(pool, memory, TANK, now_s),
        settings.max_block_minutes * MINUTE_S,
        settings.max_block_with_tank_minutes * MINUTE_S,
    )
    lock_s = settings.lock_minutes * MINUTE_S
    return Limits(lock_s, max_block_s, stale_s, settings.tank_floor_c, settings.swap_share)


@allocating_kernel
def _release_in_order(
    options: Options, was_blocked: Bools, counted: Bools, order: Ints, target_kw: float
) -> Bools:
    blocked, power_kw = np.empty(len(counted), np.bool_), 0.0
    for i, rule in enumerate(options.rule):
        blocked[i] = rule in (relay_rules.FREE, relay_rules.KEEP_BLOCKED)
        power_kw += counted[i] * (options.blocked_kw[i] if blocked[i] else options.released_kw[i])
    for i in order:
        step_kw = options.released_kw[i] - options.blocked_kw[i]
        # At the margin, prefer to leave the relay as it is, which saves a switch.
        if power_kw + step_kw * (0.8 if was_blocked[i] else 0.2) > target_kw:
            break
        blocked[i] = False
        power_kw += step_kw
    return blocked


@kernel
def _commit(
    relays: Relays,
    estimates: Estimates,
    options: Options,
    blocked: Bools,
    counted_kw: Floats,
    now_s: int,
    start_s: int,
) -> float:
    """Record the commands and what they should draw. Return the rated power that was released."""
    slot, decided_slot = now_s // SLOT_S, start_s // SLOT_S
    this, decided = slot % DEVICE_SLOTS, decided_slot % DEVICE_SLOTS
    released_kw = pool_kw = 0.0
    for i in range(len(blocked)):
        rule, was_blocked = options.rule[i], relays.blocked[i]
        at_once = was_blocked and rule == relay_rules.RELEASE_NOW
        if at_once:
            half_kw = 0.5 * options.released_kw[i]  # on average, its gateway fetches it mid-period
            estimates.pool_kw[slot % POOL_SLOTS] += half_kw - estimates.expected_kw[i, this]
            estimates.expected_kw[i, this], estimates.forced[i, this] = half_kw, True
            estimates.case[i, this] = power_estimate.NO_CASE
        if blocked[i] != was_blocked:
            switching.switch(relays, i, now_s if at_once else start_s)
        was_forced = estimates.forced[i, this]
        held = rule == relay_rules.KEEP_RELEASED and was_forced
        # A device that has yet to report is released too, but is not counted as forced power.
        needs_heat = rule >= relay_rules.RELEASE and counted_kw[i] > 0
        estimates.forced[i, decided] = blocked[i] or held or needs_heat
        estimates.case[i, decided] = options.blocked_case[i] if blocked[i] else options.released_case[i]
        estimates.response[i, decided] = power_estimate.NO_CASE if blocked[i] else options.response[i]
        estimates.expected_kw[i, decided] = options.blocked_kw[i] if blocked[i] else options.released_kw[i]
        if counted_kw[i] > 0:
            pool_kw += estimates.expected_kw[i, decided]
            released_kw += counted_kw[i] if options.full[i] or not (was_blocked or was_forced) else 0.0
    estimates.estimated_slot[decided_slot % POOL_SLOTS] = decided_slot
    estimates.pool_kw[decided_slot % POOL_SLOTS] = pool_kw
    return released_kw
