"""From readings and a target to each device's signal. It decides one period ahead, as the relay's does."""

import math
from typing import TypeVar

import numpy as np
from numba import njit

from app.core.arrays import Bools, Ints
from app.core.devices import SG_READY_LIMIT_KW, Readings, Schedules
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.rollup import TANK_CHANNELS, Channel, Rollup, TankChannel
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, floor_s
from app.dispatch import telemetry
from app.dispatch.tanks import choice, leaning, response, signals, stores, triggering
from app.dispatch.tanks.ladder import Ladder
from app.dispatch.tanks.response import NO_CASE, POOL_SLOTS, Options, Responses
from app.dispatch.tanks.signals import Signals
from app.dispatch.tanks.stores import SLOTS, Stores
from app.dispatch.target import Target
from app.dispatch.telemetry import Latest

_SLOT_H = SLOT_S / HOUR_S
_EXPECTED_FOR_S = DAY_S
# Under and over the target, in deviations of the pool's power.
_EARLY_LEEWAY, _LATE_LEEWAY = (0.6, 1.5), (0.0, 0.3)
_CLOSING_FROM_S = 40 * MINUTE_S  # past the hour

View = TypeVar("View", Latest, Stores, Responses, Signals)


def view(kind: type[View], memory: Memory) -> View:
    devices, pool = memory.devices, memory.pool
    return kind._make([devices[name] if name in devices else pool[name] for name in kind._fields])


def new_memory(ladder: Ladder, pool: Pool) -> Memory:
    count = len(pool.devices)
    device_stores, pool_stores = stores.new_stores(ladder, pool.devices.rated_kw)
    device_responses, pool_responses = response.new_responses(ladder, count)
    devices = telemetry.new_latest(count) | device_stores | device_responses
    devices |= signals.new_signals(ladder, count, pool.settings.blocks_per_day)
    devices["run_time"] = np.zeros(count, np.int64)
    ticks: Arrays = {
        "dispatched_s": np.zeros((), np.int64),
        "activated_kw": np.zeros(2),  # what this period and the next were decided for
        "integral_kw": np.zeros(()),
    }
    return Memory(devices, pool_stores | pool_responses | ticks)


def observe(ladder: Ladder, pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    readings, device_stores = telemetry.in_time_order(readings), view(Stores, memory)
    common, period_s = telemetry.take_in(view(Latest, memory), pool.devices, readings)
    sums = common.window(common.start_s, common.end_s, TANK_CHANNELS)
    columns = (readings.device, readings.time_s, period_s, readings.power_kw, readings.tank_c)
    response.learn(view(Responses, memory), device_stores.running_kw, columns)
    stores.take_in(ladder, device_stores, pool.devices.rated_kw, columns, sums, common.start_s)
    return Rollup(common.start_s, sums)


def dispatch(
    ladder: Ladder, pool: Pool, memory: Memory, target: Target, now_s: int
) -> tuple[Schedules, Rollup]:
    """Return the schedules, and the period's sums for the roll-up. With no reference, only the cap holds."""
    dispatched_s, sent = int(memory.pool["dispatched_s"]), view(Signals, memory)
    now_s = max(now_s, dispatched_s)
    slot_s = floor_s(now_s, SLOT_S)
    valid_for_s = (pool.settings.schedule_valid_minutes * MINUTE_S * (1 + sent.stagger)).astype(np.int64)
    signals.catch_up(ladder, sent, dispatched_s + valid_for_s, now_s)
    counted = memory.devices["heard_s"] > now_s - _EXPECTED_FOR_S

    if target.activated_kw(now_s) != memory.pool["activated_kw"][slot_s // SLOT_S % 2]:
        _decide(ladder, pool, memory, target, counted, now_s, now_s)
    held_back_kwh, short_kwh = _decide(ladder, pool, memory, target, counted, now_s, slot_s + SLOT_S)

    sums = np.zeros((1, TANK_CHANNELS))
    if dispatched_s < slot_s:
        sums[0, Channel.EXPECTED_KWH] = pool.devices.rated_kw @ counted * _SLOT_H
        sums[0, TankChannel.HELD_BACK_KWH] = held_back_kwh
        sums[0, TankChannel.SHORT_KWH] = short_kwh
    memory.pool["dispatched_s"][...] = now_s
    schedules = Schedules(now_s, valid_for_s, *signals.commands(ladder, sent))
    return schedules, Rollup(floor_s(now_s, QUARTER_S), sums)


def is_fresh(pool: Pool, memory: Memory, now_s: int) -> Bools:
    return memory.devices["heard_s"] >= now_s - pool.settings.stale_minutes * MINUTE_S


def allowed_rungs(ladder: Ladder, pool: Pool, memory: Memory, now_s: int, start_s: int) -> tuple[Ints, Ints]:
    """Return each device's lowest and highest rung. A silent one runs free; a cold one is not held down."""
    devices, latest, sent = pool.devices, view(Latest, memory), view(Signals, memory)
    lowest, highest = np.full(len(devices), ladder.rest), np.full(len(devices), len(ladder.command) - 1)
    if ladder.rest > 0:
        # Version 1.1 only limits the power, and takes the fourth state to mean just that.
        stops = (devices.sg_ready_version != 1.1) | (memory.devices["running_kw"] > SG_READY_LIMIT_KW)
        lowest -= stops & signals.may_block(ladder, sent, pool.settings.blocks_per_day, start_s)
        highest[devices.sg_ready_version != 1.0] = triggering.ON
    recent_s, fresh = now_s - pool.settings.stale_minutes * MINUTE_S, is_fresh(pool, memory, now_s)
    is_cold = (latest.tank_c < pool.settings.tank_floor_c) & (latest.tank_s >= recent_s)
    is_cold |= (latest.indoor_c < devices.min_c) & (latest.indoor_s >= recent_s)
    lowest[is_cold | ~fresh] = ladder.free
    highest[~fresh] = ladder.free
    return lowest, highest


def _decide(
    ladder: Ladder, pool: Pool, memory: Memory, target: Target, counted: Bools, now_s: int, start_s: int
) -> tuple[float, float]:
    """Set the signals from `start_s` to the end of its period.

    Return the kWh that new blocks hold back, and those that the pool is too full to take.
    """
    device_stores, responses = view(Stores, memory), view(Responses, memory)
    options = response.weigh_options(ladder, device_stores, responses.share, start_s // SLOT_S)
    stale = ~is_fresh(pool, memory, now_s)
    options.power_kw[stale], options.case[stale] = device_stores.usual_kw[stale, None], NO_CASE
    lowest, highest = allowed_rungs(ladder, pool, memory, now_s, start_s)
    memory.pool["activated_kw"][start_s // SLOT_S % 2] = target.activated_kw(start_s)

    surprise_kw = response.surprise_kw(responses, start_s // SLOT_S)

    def used_kw(slot_s: int) -> float:
        slot = slot_s // SLOT_S
        is_kept = responses.estimated_slot.item(slot % POOL_SLOTS) == slot
        unreported_kw = surprise_kw * (slot_s >= start_s - 2 * SLOT_S)
        return responses.pool_kw.item(slot % POOL_SLOTS) + unreported_kw if is_kept else math.nan

    target_kw = target.power_kw(start_s, used_kw, in_full=True)
    is_free = math.isnan(target_kw)
    if is_free:
        target_kw, highest = pool.steady_cap_kw, np.minimum(highest, ladder.free)
    target_kw = min(target_kw, pool.steady_cap_kw)
    # Chance mostly evens out by itself, and chasing it costs starts and blocks. So it gets leeway until the
    # hour's last periods.
    chance_kw = math.sqrt(max(target_kw, 0.0) * device_stores.running_kw.mean())
    under, over = _EARLY_LEEWAY if start_s % HOUR_S < _CLOSING_FROM_S else _LATE_LEEWAY
    least_kw, most_kw = target_kw - under * chance_kw, target_kw + over * chance_kw
    capped_kw = pool.steady_cap_kw - surprise_kw
    if not is_free and (activated_kw := target.activated_kw(start_s)):
        scheduled_kw, mean_running_kw = target.reference_kw.at(start_s), device_stores.running_kw.mean()
        least_kw, most_kw = leaning.span_kw(scheduled_kw, activated_kw, target_kw, mean_running_kw)
        surprise_kw, chance_kw = leaning.trusted_surprise_kw(surprise_kw, activated_kw), 0.0
    span_kw = (min(least_kw - surprise_kw, capped_kw), min(most_kw - surprise_kw, capped_kw))
    if pool.settings.dispatcher == "default" or ladder.rest == 0:
        allowed, running_kw = (lowest, highest), device_stores.running_kw
        rung = choice.choose(ladder, options, running_kw, allowed, counted, span_kw, chance_kw)
    else:
        rung = _as_in_the_thesis(pool, memory, target, counted, start_s).clip(lowest, highest)
    sent = view(Signals, memory)
    held_back_kwh = _commit(ladder, sent, device_stores, responses, options, rung, counted, start_s)
    return held_back_kwh, 0.0 if is_free else max(span_kw[0] + surprise_kw - used_kw(start_s), 0.0) * _SLOT_H


def _as_in_the_thesis(pool: Pool, memory: Memory, target: Target, counted: Bools, start_s: int) -> Ints:
    power_kw, run_time = np.where(counted, memory.devices["last_kw"], 0.0), memory.devices["run_time"]
    triggering.count_run_time(run_time, power_kw)
    wanted_kw = min(target.reference_kw.at(start_s) + target.activated_kw(start_s), pool.steady_cap_kw)
    control_kw = float(np.nan_to_num(wanted_kw - power_kw.sum()))
    if pool.settings.dispatcher == "pi":
        integral_kw = memory.pool["integral_kw"]
        integral_kw[...] = control_kw + (float(integral_kw) if start_s % QUARTER_S else 0.0)
        control_kw += float(integral_kw)
    is_random = pool.settings.dispatcher == "random"
    order = triggering.shuffled(run_time, np.random.default_rng(start_s)) if is_random else run_time
    return triggering.trigger(control_kw, power_kw, order, pool.mean_rated_kw)


@njit(cache=True)
def _commit(
    ladder: Ladder,
    sent: Signals,
    device_stores: Stores,
    responses: Responses,
    options: Options,
    rung: Ints,
    counted: Bools,
    start_s: int,
) -> float:
    """Record the signals and what they should draw."""
    slot, pool_kw, held_back_kwh = start_s // SLOT_S, 0.0, 0.0
    responses.lifted_kw[slot % POOL_SLOTS] = 0.0
    for i in range(len(rung)):
        if rung[i] != sent.rung[i]:
            signals.switch(ladder, sent, i, rung[i], start_s)
            if rung[i] < ladder.rest and options.runs[i]:
                held_back_kwh += (
                    min(max(1 - options.fill[i], 0.0), 1.0) * device_stores.state_kwh[i, stores.BAND]
                )
        expected_kw = counted[i] * options.power_kw[i, rung[i]]
        device_stores.sent_rung[i, slot % SLOTS] = rung[i]
        responses.case[i, slot % SLOTS] = options.case[i, rung[i]]
        responses.expected_kw[i, slot % SLOTS] = expected_kw
        pool_kw += expected_kw
        signal = min(max(rung[i] - ladder.rest, 1 if options.lifted_run[i] else 0), 2)
        if signal:
            responses.lifted_kw[slot % POOL_SLOTS, signal - 1] += expected_kw
    device_stores.sent_slot[slot % SLOTS] = slot
    responses.estimated_slot[slot % POOL_SLOTS] = slot
    responses.pool_kw[slot % POOL_SLOTS] = responses.foreseen_kw[slot % POOL_SLOTS] = pool_kw
    return held_back_kwh
