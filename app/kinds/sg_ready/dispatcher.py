"""From readings and a target to each SG-Ready pump's signal, decided one period ahead."""

import math
from functools import partial

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import SG_READY_LIMIT_KW, Readings, Schedules
from app.core.kernels import kernel
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.rollup import Rollup
from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, SLOT_S
from app.dispatch import (
    delivery_margin,
    expectations,
    period,
    plausibility,
    reasons,
    signals,
    staggering,
    telemetry,
)
from app.dispatch.expectations import NO_CASE, POOL_SLOTS, SLOTS, Responses
from app.dispatch.latest import INDOOR, METER, TANK, Latest, is_recent
from app.dispatch.reasons import Reason
from app.dispatch.signals import Signals
from app.dispatch.target import Target
from app.kinds.sg_ready import choice, hold, response, stores, triggering
from app.kinds.sg_ready.channels import SG_READY_CHANNELS, SgReadyChannel
from app.kinds.sg_ready.hold import Holds
from app.kinds.sg_ready.levels import (
    LEVEL_COUNT,
    LEVELS,
    NORMAL,
    ON,
)
from app.kinds.sg_ready.response import Options
from app.kinds.sg_ready.stores import Stores

# The error left uncorrected below and above the target, in standard deviations of the pool's power. Tuned on
# back-tests of the simulated fleet.
_EARLY_LEEWAY, _LATE_LEEWAY = (0.6, 1.5), (0.0, 0.3)
_CLOSING_FROM_S = 40 * MINUTE_S  # past the hour


def new_memory(pool: Pool) -> Memory:
    count = len(pool.devices)
    device_stores, pool_stores = stores.new_stores(pool.devices.rated_kw)
    device_responses, pool_responses = expectations.new_responses(response.prior_shares(), count)
    devices = device_stores | device_responses
    devices |= signals.new_signals(LEVELS, count, pool.settings.blocks_per_day) | hold.new_holds(count)
    devices |= staggering.new_waits(count) | plausibility.new_checks(count)
    devices["run_time"] = np.zeros(count, np.int64)
    # `lifted_kw` is the pool's expected power under the first signal ("on") and the second ("superheat").
    own: Arrays = {"integral_kw": np.zeros(()), "lifted_kw": np.zeros((POOL_SLOTS, 2))}
    memory = Memory(devices, pool_stores | pool_responses | period.new_ticks() | own)
    return reasons.with_reasons(telemetry.with_latest(memory, count), count)


def observe(pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    readings = plausibility.screened(memory, telemetry.in_time_order(readings))
    device_stores = memory.view(Stores)
    common, metered = telemetry.take_in(memory, pool.devices, readings)
    sums = common.window(common.start_s, common.end_s, SG_READY_CHANNELS)
    columns = metered.with_tank
    expectations.learn(memory.view(Responses), device_stores.running_kw, columns)
    stores.take_in(device_stores, pool.devices.rated_kw, columns, sums, common.start_s)
    return Rollup(common.start_s, sums)


def dispatch(pool: Pool, memory: Memory, target: Target, now_s: int) -> tuple[Schedules, Rollup]:
    """With no reference, only the cap holds."""
    if now_s > (issued_s := int(memory.pool["dispatched_s"])):
        hold.note_issued(memory.view(Holds), memory.view(Signals), issued_s)
    decide, hold_s = partial(_decide, pool, memory, target), pool.settings.signal_hold_minutes * MINUTE_S
    return period.dispatch(LEVELS, decide, pool, memory, target, now_s, hold_s=hold_s)


def _reads_cold(pool: Pool, memory: Memory, now_s: int) -> tuple[Bools, Bools]:
    """Tell which devices are cold, and which only send temperatures that cannot be true.

    The last readings of a silent device count, since nothing newer will come.
    """
    latest, is_silent = memory.view(Latest), ~is_recent(pool, memory, METER, now_s)
    low_tank = (latest.tank_c < pool.settings.tank_floor_c) & (
        is_recent(pool, memory, TANK, now_s) | is_silent
    )
    low_room = (latest.indoor_c < pool.devices.min_c) & (is_recent(pool, memory, INDOOR, now_s) | is_silent)
    is_cold = low_tank & ~plausibility.is_absurd(latest.tank_c)
    is_cold |= low_room & ~plausibility.is_absurd(latest.indoor_c, pool.devices.target_c)
    return is_cold, (low_tank | low_room | plausibility.has_failed(memory, now_s)) & ~is_cold


def allowed_levels(pool: Pool, memory: Memory, now_s: int, start_s: int) -> tuple[Ints, Ints]:
    """Return each device's lowest and highest level. A stale one runs free; a cold one is never blocked."""
    return _allowed_levels(pool, memory, now_s, start_s, np.logical_or(*_reads_cold(pool, memory, now_s)))


def _allowed_levels(
    pool: Pool, memory: Memory, now_s: int, start_s: int, reads_cold: Bools
) -> tuple[Ints, Ints]:
    devices, sent = pool.devices, memory.view(Signals)
    lowest, highest = np.full(len(devices), NORMAL), np.full(len(devices), LEVEL_COUNT - 1)
    # Version 1.1 only limits the power, and takes the fourth state to mean just that.
    stops = (devices.sg_ready_version != 1.1) | (memory.devices["running_kw"] > SG_READY_LIMIT_KW)
    lowest -= stops & signals.may_block(LEVELS, sent, pool.settings.blocks_per_day, start_s)
    highest[devices.sg_ready_version != 1.0] = ON
    fresh = period.is_fresh(pool, memory, now_s)
    lowest[reads_cold | ~fresh] = NORMAL
    highest[~fresh] = NORMAL
    return lowest, highest


def _permitted_levels(
    pool: Pool, memory: Memory, now_s: int, start_s: int, *, has_plan: bool
) -> tuple[Bools, Bools, Bools]:
    """Return the levels left to each device, those that the least hold binds, and those that await a turn."""
    holds, sent, settings = memory.view(Holds), memory.view(Signals), pool.settings
    is_cold, is_absurd = _reads_cold(pool, memory, now_s)
    lowest, highest = _allowed_levels(pool, memory, now_s, start_s, is_cold | is_absurd)
    awaits_turn = staggering.after_doubt(pool, memory, is_absurd | (not has_plan), now_s)
    awaits_turn = awaits_turn | staggering.after_silence(pool, memory, METER, now_s)
    if awaits_turn.any():
        awaits_turn &= (sent.level < NORMAL) & ~is_cold & ~memory.devices["exempt"]
        awaits_turn &= signals.may_block(LEVELS, sent, settings.blocks_per_day, start_s)
        lowest[awaits_turn] = highest[awaits_turn] = sent.level[awaits_turn]
    allowed = lowest, highest if has_plan else np.minimum(highest, NORMAL)
    hold.note_begun(holds, sent, now_s)
    span_s = start_s, settings.signal_hold_minutes * MINUTE_S
    permitted, is_held = hold.permitted_levels(
        holds, sent, allowed, is_cold, memory.devices["exempt"], span_s
    )
    return permitted, is_held, awaits_turn


def _decide(
    pool: Pool, memory: Memory, target: Target, counted: Bools, now_s: int, start_s: int
) -> dict[int, float]:
    device_stores, responses = memory.view(Stores), memory.view(Responses)
    options = response.new_options(len(counted))
    response.weigh_options(options, device_stores, responses.share, start_s // SLOT_S)
    stale = ~period.is_fresh(pool, memory, now_s)
    options.power_kw[stale], options.case[stale] = device_stores.usual_kw[stale, None], NO_CASE

    residual_kw = expectations.residual_kw(responses, start_s // SLOT_S)
    used_kw = partial(expectations.used_kw, responses, start_s)
    target_kw = target.power_kw(start_s, used_kw, in_full=True)
    is_free = math.isnan(target_kw)
    permitted, is_held, awaits_turn = _permitted_levels(pool, memory, now_s, start_s, has_plan=not is_free)
    target_kw = pool.steady_cap_kw if is_free else min(target_kw, pool.steady_cap_kw)
    # Random variation mostly averages out, and correcting it costs compressor starts and blocks. So errors
    # within a dead band are left alone until the hour's last periods.
    standard_deviation_kw = math.sqrt(max(target_kw, 0.0) * device_stores.running_kw.mean())
    under, over = _EARLY_LEEWAY if start_s % HOUR_S < _CLOSING_FROM_S else _LATE_LEEWAY
    least_kw, most_kw = target_kw - under * standard_deviation_kw, target_kw + over * standard_deviation_kw
    capped_kw = pool.steady_cap_kw - residual_kw
    if not is_free and (activated_kw := target.activated_kw(start_s)):
        scheduled_kw, mean_running_kw = target.reference_kw.at(start_s), device_stores.running_kw.mean()
        least_kw, most_kw = delivery_margin.span_kw(scheduled_kw, activated_kw, target_kw, mean_running_kw)
        residual_kw = delivery_margin.trusted_residual_kw(residual_kw, activated_kw)
        standard_deviation_kw = 0.0
    span_kw = (min(least_kw - residual_kw, capped_kw), min(most_kw - residual_kw, capped_kw))
    if pool.settings.dispatcher not in ("random", "sorted", "pi"):
        powers_kw = device_stores.usual_kw, device_stores.running_kw
        levels = memory.devices["level"], permitted
        level = choice.choose(options, powers_kw, levels, counted, span_kw, standard_deviation_kw)
    else:
        level = choice.nearest(_as_in_the_thesis(pool, memory, target, counted, start_s), permitted)
    if reasons.are_wanted(memory):
        cases = [
            (is_held, Reason.LOCKED),
            (awaits_turn & stale, Reason.AWAITS_TURN),
            (awaits_turn, Reason.RETURNING if is_free else Reason.IN_DOUBT),
            (stale, Reason.SILENT),
            (level < NORMAL, Reason.SHEDS),
            (level > NORMAL, Reason.STORES),
        ]
        reasons.note(memory, now_s, start_s, cases, Reason.NO_PLAN if is_free else Reason.NOT_NEEDED)
    slot = start_s // SLOT_S
    expectations.expect(responses, options.case, options.power_kw, level, counted, slot)
    lifted_kw = memory.pool["lifted_kw"][slot % POOL_SLOTS]
    held_back_kwh = _commit(memory.view(Signals), device_stores, lifted_kw, options, level, counted, start_s)
    short_kw = 0.0 if is_free else max(span_kw[0] + residual_kw - used_kw(start_s), 0.0)
    return {SgReadyChannel.HELD_BACK_KWH: held_back_kwh, SgReadyChannel.SHORT_KWH: short_kw * period.SLOT_H}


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


@kernel
def _commit(
    sent: Signals,
    device_stores: Stores,
    lifted_kw: Floats,
    options: Options,
    level: Ints,
    counted: Bools,
    start_s: int,
) -> float:
    """Record the signals and the power under each. Return the kWh that new blocks hold back."""
    slot, held_back_kwh = start_s // SLOT_S, 0.0
    lifted_kw[:] = 0.0
    for i in range(len(level)):
        if level[i] != sent.level[i]:
            signals.switch(LEVELS, sent, i, level[i], start_s)
            if level[i] < NORMAL and options.runs[i]:
                held_back_kwh += (
                    min(max(1 - options.fill[i], 0.0), 1.0) * device_stores.state_kwh[i, stores.BAND]
                )
        device_stores.sent_level[i, slot % SLOTS] = level[i]
        signal = min(max(level[i] - NORMAL, 1 if options.lifted_run[i] else 0), 2)
        if signal:
            lifted_kw[signal - 1] += counted[i] * options.power_kw[i, level[i]]
    device_stores.sent_slot[slot % SLOTS] = slot
    return held_back_kwh
