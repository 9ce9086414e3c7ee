"""The relay dispatcher (Holm 2015, section 1.1.3): release the coldest houses and block the warmest.

It decides one period ahead, so that gateways hold a command before it starts. Only a release that a house
needs starts at once.
"""

from typing import Any, TypeVar

import numpy as np
from numba import njit

from app.core.arrays import Bools, Codes, Floats, Ints
from app.core.devices import Command, Readings, Schedules
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Channel, Rollup
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, floor_s
from app.dispatch import power_estimate, relay_rules, telemetry
from app.dispatch.power_estimate import DEVICE_SLOTS, POOL_SLOTS, Estimates
from app.dispatch.relay_rules import Limits, Options, Relays
from app.dispatch.telemetry import Latest

_SLOT_H = SLOT_S / HOUR_S
_EXPECTED_FOR_S = DAY_S  # a device silent for longer no longer counts in the pool's measured power
_NEW_RELAY_AGE_S = 2 * HOUR_S  # it has run free until now, so no lock holds it
_BLOCK_SPREAD = 0.5
_QUARTER_GAIN, _HOUR_GAIN = 0.8, 0.6  # how much of the energy error so far is made up

View = TypeVar("View", Latest, Estimates, Relays)


def _view(kind: type[View], memory: Memory) -> View:
    return kind(
        *(memory.devices[name] if name in memory.devices else memory.pool[name] for name in kind._fields)
    )


def new_memory(pool: Pool) -> Memory:
    count = len(pool.devices)
    device_estimates, pool_estimates = power_estimate.new_estimates(pool.devices.rated_kw)
    relays: dict[str, Any] = {name: np.zeros(count, np.int64) for name in ("switch_s", "earlier_switch_s")}
    relays["blocked"] = np.zeros(count, np.bool_)
    # The golden ratio spreads any number of devices evenly.
    relays["stagger"] = np.arange(count) * 0.618034 % 1.0
    return Memory(
        telemetry.new_latest(count) | device_estimates | relays,
        pool_estimates | {"dispatched_s": np.zeros((), np.int64)},
    )


def observe(pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    readings = telemetry.in_time_order(readings)
    rollup, period_s = telemetry.take_in(
        _view(Latest, memory), pool.devices, readings, pool.settings.tank_floor_c
    )
    slots, forced_kwh = power_estimate.learn(
        _view(Estimates, memory), pool.devices.rated_kw, readings, period_s
    )
    places = np.flatnonzero(forced_kwh)
    quarters = (slots[places] * SLOT_S - rollup.start_s) // QUARTER_S
    np.add.at(rollup.sums[:, Channel.FORCED_KWH], quarters, forced_kwh[places])
    return rollup


def dispatch(pool: Pool, memory: Memory, reference_kw: Series, now_s: int) -> tuple[Schedules, Rollup]:
    """Return the schedules, and the period's sums for the roll-up. With no reference, all are released."""
    now_s, devices, settings = floor_s(now_s, SLOT_S), pool.devices, pool.settings
    relays, latest, estimates = _view(Relays, memory), _view(Latest, memory), _view(Estimates, memory)
    limits = _limits(pool, memory, now_s)
    valid_for_s = (settings.schedule_valid_minutes * MINUTE_S * (1 + memory.devices["stagger"])).astype(
        np.int64
    )
    dispatched_s = int(memory.pool["dispatched_s"])
    _catch_up(relays, dispatched_s + valid_for_s, limits.max_block_s, now_s)

    options = relay_rules.weigh_options(
        relays, latest, estimates, (devices.min_c, devices.target_c, devices.max_c), limits, now_s
    )
    target_kw = _target_kw(pool, estimates, reference_kw, now_s + SLOT_S)
    blocked = _choose(options, relays.blocked, target_kw)
    released_kw, expected_kw = _commit(
        relays, estimates, options, blocked, devices.rated_kw, latest.heard_s > now_s - _EXPECTED_FOR_S, now_s
    )

    sums = np.zeros((1, len(Channel)))
    if dispatched_s < now_s:
        sums[0, Channel.EXPECTED_KWH], sums[0, Channel.RELEASED_KWH] = (
            expected_kw * _SLOT_H,
            released_kw * _SLOT_H,
        )
    memory.pool["dispatched_s"][...] = now_s
    schedules = Schedules(now_s, valid_for_s, *_commands(relays, limits.max_block_s))
    return schedules, Rollup(floor_s(now_s, QUARTER_S), sums)


def census(pool: Pool, memory: Memory, now_s: int) -> Floats:
    band = (pool.devices.min_c, pool.devices.max_c)
    relays, latest, limits = _view(Relays, memory), _view(Latest, memory), _limits(pool, memory, now_s)
    return relay_rules.take_census(relays, latest, pool.devices.rated_kw, band, limits, now_s)


def _limits(pool: Pool, memory: Memory, now_s: int) -> Limits:
    settings = pool.settings
    stale_s = settings.stale_minutes * MINUTE_S
    max_block_s = _longest_blocks_s(
        memory.devices["stagger"],
        memory.devices["tank_s"] >= now_s - stale_s,
        settings.max_block_minutes * MINUTE_S,
        settings.max_block_with_tank_minutes * MINUTE_S,
    )
    return Limits(settings.lock_minutes * MINUTE_S, max_block_s, stale_s, settings.tank_floor_c, settings.swap_share)


@njit(cache=True)
def _longest_blocks_s(stagger: Floats, has_tank: Bools, without_tank_s: int, with_tank_s: int) -> Ints:
    """Pumps that were blocked together must not all come back together, so most come back sooner."""
    longest_s = np.empty(len(stagger), np.int64)
    for i in range(len(stagger)):
        limit_s = with_tank_s if has_tank[i] else without_tank_s
        longest_s[i] = int(limit_s * (1 - _BLOCK_SPREAD * stagger[i]) / SLOT_S) * SLOT_S
    return longest_s


def _target_kw(pool: Pool, estimates: Estimates, reference_kw: Series, next_s: int) -> float:
    """Return the next period's power: the reference, and what closes the quarter-hour's energy."""
    planned_kw = reference_kw.at(next_s)
    if np.isnan(planned_kw):
        return np.inf if pool.max_kw is None else pool.steady_cap_kw
    quarter_s, hour_s = floor_s(next_s, QUARTER_S), floor_s(next_s, HOUR_S)
    quarter_error_kw = hour_error_kw = 0.0
    for slot in range(hour_s // SLOT_S, next_s // SLOT_S):
        error_kw = reference_kw.at(slot * SLOT_S) - estimates.pool_kw[slot % POOL_SLOTS]
        if estimates.estimated_slot[slot % POOL_SLOTS] == slot and not np.isnan(error_kw):
            if slot * SLOT_S >= quarter_s:
                quarter_error_kw += error_kw
            else:
                hour_error_kw += error_kw
    # Readings come too late to close a quarter-hour exactly; the rest of its hour makes up what is left.
    target_kw = planned_kw + _QUARTER_GAIN * quarter_error_kw * SLOT_S / (quarter_s + QUARTER_S - next_s)
    target_kw += _HOUR_GAIN * hour_error_kw * SLOT_S / (hour_s + HOUR_S - quarter_s)
    return float(min(target_kw, pool.steady_cap_kw))


@njit(cache=True)
def _catch_up(relays: Relays, expired_s: Ints, max_block_s: Ints, now_s: int) -> None:
    """Set the relays to what they are now: without switches that have not begun, and free once expired."""
    for i in range(len(expired_s)):
        if relays.switch_s[i] == 0:
            relays.switch_s[i] = now_s - _NEW_RELAY_AGE_S
        if relays.switch_s[i] > now_s:
            relays.blocked[i], relays.switch_s[i] = not relays.blocked[i], relays.earlier_switch_s[i]
        freed_s = min(expired_s[i], relays.switch_s[i] + max_block_s[i])
        if relays.blocked[i] and freed_s <= now_s:
            relays.blocked[i], relays.earlier_switch_s[i], relays.switch_s[i] = (
                False,
                relays.switch_s[i],
                freed_s,
            )


def _choose(options: Options, was_blocked: Bools, target_kw: float) -> Bools:
    free = np.flatnonzero(options.rule == relay_rules.FREE)
    return _release_in_order(options, was_blocked, free[np.argsort(options.rank[free])], target_kw)


@njit(cache=True)
def _release_in_order(options: Options, was_blocked: Bools, order: Ints, target_kw: float) -> Bools:
    blocked = (options.rule == relay_rules.FREE) | (options.rule == relay_rules.KEEP_BLOCKED)
    power_kw = np.where(blocked, options.blocked_kw, options.released_kw).sum()
    for i in order:
        step_kw = options.released_kw[i] - options.blocked_kw[i]
        # In doubt, leave the relay as it is.
        if power_kw + step_kw * (0.8 if was_blocked[i] else 0.2) > target_kw:
            break
        blocked[i] = False
        power_kw += step_kw
    return blocked


@njit(cache=True)
def _commit(
    relays: Relays,
    estimates: Estimates,
    options: Options,
    blocked: Bools,
    rated_kw: Floats,
    heard: Bools,
    now_s: int,
) -> tuple[float, float]:
    """Record the commands and what they should draw. Return the rated power released, and expected to report."""
    slot = now_s // SLOT_S
    this, following = slot % DEVICE_SLOTS, (slot + 1) % DEVICE_SLOTS
    released_kw = expected_kw = pool_kw = 0.0
    for i in range(len(blocked)):
        rule, was_blocked = options.rule[i], relays.blocked[i]
        at_once = was_blocked and rule == relay_rules.RELEASE_NOW
        if at_once:
            estimates.pool_kw[slot % POOL_SLOTS] += (
                0.5 * options.released_kw[i] - estimates.expected_kw[i, this]
            )
            estimates.expected_kw[i, this] = 0.5 * options.released_kw[i]  # it hears of it midway
            estimates.case[i, this], estimates.forced[i, this] = -1, True
        if blocked[i] != was_blocked:
            relays.earlier_switch_s[i], relays.blocked[i] = relays.switch_s[i], blocked[i]
            relays.switch_s[i] = now_s if at_once else now_s + SLOT_S
        forced = rule >= relay_rules.RELEASE or (
            rule == relay_rules.KEEP_RELEASED and estimates.forced[i, this]
        )
        estimates.forced[i, following] = forced or blocked[i]
        estimates.case[i, following] = options.blocked_case[i] if blocked[i] else options.released_case[i]
        estimates.expected_kw[i, following] = options.blocked_kw[i] if blocked[i] else options.released_kw[i]
        pool_kw += estimates.expected_kw[i, following] if heard[i] else 0.0
        if heard[i]:
            expected_kw += rated_kw[i]
            chosen = options.full[i] or not (was_blocked or estimates.forced[i, this])
            released_kw += rated_kw[i] if chosen else 0.0
    estimates.estimated_slot[(slot + 1) % POOL_SLOTS] = slot + 1
    estimates.pool_kw[(slot + 1) % POOL_SLOTS] = pool_kw
    return released_kw, expected_kw


@njit(cache=True)
def _commands(relays: Relays, max_block_s: Ints) -> tuple[Ints, Codes]:
    """Return each relay's last two commands and, after a block, the release that ends the longest one."""
    start_s = np.zeros((len(relays.blocked), 3), np.int64)
    command = np.full((len(relays.blocked), 3), Command.NONE.value, np.int8)
    for i, blocked in enumerate(relays.blocked):
        if relays.earlier_switch_s[i] > 0:
            start_s[i, 0] = relays.earlier_switch_s[i]
            command[i, 0] = Command.RELEASE.value if blocked else Command.BLOCK.value
        start_s[i, 1] = relays.switch_s[i]
        command[i, 1] = Command.BLOCK.value if blocked else Command.RELEASE.value
        if blocked:
            start_s[i, 2], command[i, 2] = relays.switch_s[i] + max_block_s[i], Command.RELEASE.value
    return start_s, command
