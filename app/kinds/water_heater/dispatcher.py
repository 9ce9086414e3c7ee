"""From readings and a target to each water heater's command: the emptiest are charged, and the rest held."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings, Schedules
from app.core.kernels import allocating_kernel, kernel
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Rollup
from app.core.timegrid import DAY_S, MINUTE_S, QUARTER_S, SLOT_S
from app.dispatch import (
    delivery_margin,
    expectations,
    period,
    reasons,
    signals,
    staggering,
    telemetry,
)
from app.dispatch.expectations import NO_CASE, POOL_SLOTS, SLOTS, Responses
from app.dispatch.latest import METER, Latest
from app.dispatch.reasons import Reason
from app.dispatch.signals import Levels, Signals
from app.dispatch.target import Target
from app.kinds.water_heater import bins, broadcast, charge
from app.kinds.water_heater.bins import Options
from app.kinds.water_heater.broadcast_signals import BROADCASTS
from app.kinds.water_heater.channels import HEATER_CHANNELS
from app.kinds.water_heater.charge import DAY_QUARTERS, DEMAND, LACKING, SIZE, Charges
from app.kinds.water_heater.thermostats import CHARGE, FREE, HOLD, LEVELS, thermostats_of

# After being held, all tanks heat for most of an hour. So releases span this many schedule lifetimes.
RETURN_SPREAD = 7
_CONTROL_GROUP_ONE_IN, _CONTROL_GROUP_DAYS = 40, 7
_LEAST_GAIN = 0.15  # of the rated power; a heater that would draw less extra counts as full
# a charging heater keeps its priority until it has this much more reserve, to save starts
_KEEPS_TURN_H = 8.0


def new_memory(pool: Pool) -> Memory:
    count = len(pool.devices)
    device_charges, pool_charges = charge.new_charges(pool.devices.rated_kw, thermostats_of(pool))
    device_responses, pool_responses = expectations.new_responses(bins.prior_shares(), count)
    devices = device_charges | device_responses | signals.new_signals(LEVELS, count, 0)
    ticks = period.new_ticks() | {"referenced_s": np.zeros((), np.int64)}
    memory = Memory(devices, pool_charges | pool_responses | ticks)
    return reasons.with_reasons(telemetry.with_latest(memory, count), count)


def observe(pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    readings, rated_kw = telemetry.in_time_order(readings), pool.devices.rated_kw
    thermostats = thermostats_of(pool)
    common, metered = telemetry.take_in(memory, pool.devices, readings)
    sums = common.window(common.start_s, common.end_s, HEATER_CHANNELS)
    columns = metered.with_tank
    expectations.learn(memory.view(Responses), rated_kw, columns)
    prior_kwh = charge.prior_size_kwh(rated_kw, thermostats)
    charge.take_in(memory.view(Charges), rated_kw, thermostats, prior_kwh, columns, sums, common.start_s)
    return Rollup(common.start_s, sums)


def dispatch(pool: Pool, memory: Memory, target: Target, now_s: int) -> tuple[Schedules, Rollup]:
    """With no reference the heaters go back to their thermostats, one by one."""
    schedules, sums = period.dispatch(
        broadcast.ALL_LEVELS,
        partial(_decide, pool, memory, target),
        pool,
        memory,
        target,
        now_s,
        _turns_s(pool),
    )
    command = broadcast.commands_for(pool, thermostats_of(pool), schedules.command)
    return replace(schedules, command=command), sums


def _turns_s(pool: Pool) -> int:
    return RETURN_SPREAD * pool.settings.schedule_valid_minutes * MINUTE_S


def mean_charge(pool: Pool, memory: Memory, now_s: int, start_s: int) -> tuple[float, float, float]:
    """Return the mean heater's size, its charge at `start_s`, and the share of the power that is steered."""
    charges, responses = memory.view(Charges), memory.view(Responses)
    fresh = period.is_fresh(pool, memory, now_s)
    fresh &= ~_in_control_group(len(fresh), start_s)
    state, slots = charges.state[fresh], np.arange(start_s // SLOT_S - SLOTS + 2, start_s // SLOT_S)
    unreported = slots * SLOT_S >= charges.updated_s[fresh, None]
    unreported &= responses.estimated_slot[slots % POOL_SLOTS] == slots
    demand_kw = np.outer(state[:, DEMAND], charges.shape[slots * SLOT_S // QUARTER_S % DAY_QUARTERS])
    gained_kwh = (
        (responses.expected_kw[fresh][:, slots % SLOTS] - demand_kw) * unreported
    ).sum() * period.SLOT_H
    size_kwh = max(state[:, SIZE].sum(), 1e-3)
    stored_kwh = min(max(size_kwh - state[:, LACKING].sum() + gained_kwh, 0.0), size_kwh)
    steered_share = float(pool.devices.rated_kw @ fresh) / pool.rated_kw
    return size_kwh / len(fresh), stored_kwh / len(fresh), steered_share


def _in_control_group(count: int, time_s: int) -> Bools:
    """Tell which heaters run uncontrolled this week. Only their power shows when water is drawn."""
    place = np.arange(count)
    turn = (time_s // DAY_S + place // _CONTROL_GROUP_ONE_IN) // _CONTROL_GROUP_DAYS
    return (place + turn) % _CONTROL_GROUP_ONE_IN == 0


def _decide(
    pool: Pool, memory: Memory, target: Target, counted: Bools, now_s: int, start_s: int
) -> dict[int, float]:
    charges, responses, slot = memory.view(Charges), memory.view(Responses), start_s // SLOT_S
    rated_kw, fresh = pool.devices.rated_kw, period.is_fresh(pool, memory, now_s)
    steered = fresh & ~_in_control_group(len(fresh), start_s)
    options = bins.new_options(len(rated_kw))
    bins.weigh_options(options, charges, responses, rated_kw, thermostats_of(pool), slot)
    silent_kw = charges.state[~fresh, DEMAND, None] * charges.shape[start_s // QUARTER_S % DAY_QUARTERS]
    options.power_kw[~fresh], options.case[~fresh] = silent_kw, NO_CASE
    awaits_turn = staggering.after_silence(pool, memory, METER, now_s, turns_s=_turns_s(pool))
    awaits_turn &= (memory.devices["level"] == HOLD) & ~memory.devices["exempt"]

    def explain(cases: list[tuple[Bools, Reason]], otherwise: Reason) -> None:
        if reasons.are_wanted(memory):
            unsteered = [
                (awaits_turn, Reason.AWAITS_TURN),
                (~fresh, Reason.SILENT),
                (~steered, Reason.CONTROL_GROUP),
            ]
            reasons.note(memory, now_s, start_s, unsteered + cases, otherwise)

    target_kw = target.power_kw(start_s, partial(expectations.used_kw, responses, start_s))
    if math.isnan(target_kw):
        waits = staggering.awaits_turn(pool, start_s - memory.pool["referenced_s"], _turns_s(pool))
        level = np.where(steered & waits, HOLD, FREE)
        explain([(waits, Reason.RETURNING)], Reason.NO_PLAN)
    else:
        memory.pool["referenced_s"][...] = start_s
        if target.adds_margin and (activated_kw := target.activated_kw(start_s)):
            span_kw = delivery_margin.span_kw(
                target.reference_kw.at(start_s), activated_kw, target_kw, pool.mean_rated_kw
            )
            target_kw = span_kw[int(activated_kw < 0)]
        # A heater that has been off this long may lack a minimum temperature of its own, so it runs free.
        overdue = charges.ran_s < now_s - pool.settings.max_block_with_tank_minutes * MINUTE_S
        if pool.settings.dispatcher in BROADCASTS:
            wanted_kw = min(
                target.reference_kw.at(start_s) + target.activated_kw(start_s), pool.steady_cap_kw
            )
            _broadcast(pool, memory, options, steered & ~overdue, counted, wanted_kw, start_s)
            explain([(overdue, Reason.OVERDUE)], Reason.BROADCAST)
            return {}
        level = np.where(steered & ~overdue, HOLD, FREE)
        aim_kw = min(target_kw, pool.steady_cap_kw) - expectations.residual_kw(responses, slot)
        order = _rising(options.reserve_h - _KEEPS_TURN_H * options.is_charging)
        _charge_emptiest(options, order, rated_kw, steered, counted, level, aim_kw)
        explain([(level == CHARGE, Reason.EMPTIEST), (overdue, Reason.OVERDUE)], Reason.CAN_WAIT)
    level[awaits_turn] = HOLD
    expectations.expect(responses, options.case, options.power_kw, level, counted, slot)
    _commit(LEVELS, memory.view(Signals), charges, level, start_s)
    return {}


def _broadcast(
    pool: Pool,
    memory: Memory,
    options: Options,
    steered: Bools,
    counted: Bools,
    wanted_kw: float,
    start_s: int,
) -> None:
    """Send the broadcast signal. The charge filter has no such level, so it treats the heaters as free."""
    charges, sent, slot = memory.view(Charges), memory.view(Signals), start_s // SLOT_S
    last_kw = np.where(counted, np.nan_to_num(memory.view(Latest).power_kw), 0.0)
    level = broadcast.levels(pool, sent.level, last_kw, steered, wanted_kw - float(last_kw.sum()))
    free = np.full(len(level), FREE)
    expectations.expect(memory.view(Responses), options.case, options.power_kw, free, counted, slot)
    _commit(LEVELS, sent, charges, level, start_s)
    charges.sent_level[:, slot % SLOTS], charges.steered_s[level != FREE] = FREE, start_s


def _rising(reserve_h: Floats) -> Ints:
    """NumPy sorts several times as fast as Numba, but how it orders equal values depends on the processor."""
    order = np.argsort(reserve_h)
    return order if (np.diff(reserve_h[order]) > 0).all() else _rising_with_ties(reserve_h)


@allocating_kernel
def _rising_with_ties(reserve_h: Floats) -> Ints:
    return np.argsort(reserve_h)


@kernel
def _charge_emptiest(
    options: Options,
    order: Ints,
    rated_kw: Floats,
    steered: Bools,
    counted: Bools,
    level: Ints,
    aim_kw: float,
) -> None:
    power_kw = 0.0
    for i in range(len(level)):
        power_kw += counted[i] * options.power_kw[i, level[i]]
    if power_kw >= aim_kw:
        return
    for i in order:
        gain_kw = options.power_kw[i, CHARGE] - options.power_kw[i, level[i]]
        # Keep charging one that seems full until it is seen to stop, which measures its size.
        if steered[i] and (gain_kw >= _LEAST_GAIN * rated_kw[i] or options.is_charging[i]):
            if power_kw + 0.5 * gain_kw > aim_kw:
                return
            level[i], power_kw = CHARGE, power_kw + gain_kw


@kernel
def _commit(levels: Levels, sent: Signals, charges: Charges, level: Ints, start_s: int) -> None:
    slot = start_s // SLOT_S
    for i in range(len(level)):
        if level[i] != sent.level[i]:
            signals.switch(levels, sent, i, level[i], start_s)
        charges.sent_level[i, slot % SLOTS] = level[i]
    charges.sent_slot[slot % SLOTS] = slot
