"""Each device's stored heat, estimated from its power (the outlook of Triebel 2017, section 7.2).

Heat is counted in the kWh of electricity that made it, above the bottom of the lowest band. It rises with
what the device draws, and falls with its share of the pool's demand. A device that starts by itself is at the
bottom of its band, and one that stops by itself is at the top. A Kalman filter uses both events to estimate
the stored heat and the sizes of the band and the steps. Its noise levels and learning rates were tuned on
back-tests of the simulated fleet.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import inlined, kernel
from app.core.memory import Arrays
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S
from app.dispatch.expectations import SLOTS
from app.dispatch.telemetry import TANK_RISING_K
from app.kinds.sg_ready.channels import SgReadyChannel
from app.kinds.sg_ready.levels import (
    LIFT_STEPS,
    NORMAL,
    PRIOR_RUNNING_SHARE,
    SUPERHEAT,
)

STORED, BAND, FIRST_STEP, SECOND_STEP = 0, 1, 2, 3  # the filter's state
DEMAND_QUARTERS = 64
IDLE_SHARE = 0.08  # of the running power
_AT_MOST, _EXACTLY, _AT_LEAST = -1, 0, 1
HEATER_SHARE = 0.4  # of a backup heater's power, which a heat pump would have needed for the same heat
_SIZE_DRIFT_A_DAY = 0.2
_DEMAND_ERROR = 0.8  # relative; set high because a forecast error persists over many periods
_LEAST_SIZE, _MOST_SIZE = 0.05, 12.0  # of the prior
_LIFTED_RUN_S = 5 * SLOT_S  # a run that outlasts its signal by more than this is due to the thermostat
_SETTLED_S = 3 * SLOT_S  # how long a device may take to stop after a lower signal, and to report it

# These were tuned on back-tests of the simulated fleet.
# A step's slow part is heat in the hot-water tank. It does not keep the pump off, and leaves with the water.
_SLOW_SHARES = (0.45, 0.1)
_TURNOVER = 0.45  # the hot-water use that drains most of the slow part, in sizes of the first step
_MOST_HOT_WATER_KW = 0.17  # of a device's demand
_PRIOR_SIZES_H = (0.1, 0.14, 0.3)  # the band and the two steps until they are seen, at the rated power
_DRAW_KWH = 0.15  # the typical size of one draw, which sets the variance of the demand
_EDGE_ERROR_BANDS = 0.35  # how far from the band's edge a start or a stop may be
_OVERDUE_BANDS = 0.15  # an idle device is assumed to be at least this far above its starting point
_USUAL_OVER_H = 18.0  # the time over which its share of the pool's demand is averaged
_TANK_BANDS_A_STEP = 0.67  # by how much the first step lifts the reported tank


class Stores(NamedTuple):
    # By device.
    state_kwh: Floats
    covariance: Floats
    slow_steps: Floats  # how far its slow part is lifted
    updated_s: Ints
    last_kw: Floats
    earlier_kw: Floats
    running_kw: Floats
    usual_kw: Floats
    usual_weight: Floats
    seen_level: Ints
    earlier_seen_level: Ints
    seen_since_s: Ints
    lifted_run: Bools  # its present run has been under a signal
    seen_tank_c: Floats
    tank_edges_c: Floats  # the tank temperatures at which heating starts and stops, with no signal
    tank_kw: Floats  # the part of `usual_kw` that goes there
    sent_level: Ints  # by device and period
    # The pool.
    sent_slot: Ints  # the period that each entry of the ring buffer holds
    demand_kw: Floats  # the mean device's, as forecast for each quarter-hour
    demand_quarter: Ints


def new_stores(rated_kw: Floats) -> tuple[Arrays, Arrays]:
    """Return the per-device arrays of `Stores`, and the pool's."""
    count, sizes_kwh = len(rated_kw), np.outer(rated_kw, _PRIOR_SIZES_H)
    free_steps = int(LIFT_STEPS[NORMAL])
    stored_kwh = 0.5 * sizes_kwh[:, 0] + sizes_kwh[:, 1 : 1 + free_steps].sum(axis=1)
    spread_kwh = 0.6 * np.column_stack([sizes_kwh[:, 0], sizes_kwh])
    devices: Arrays = {
        "state_kwh": np.column_stack([stored_kwh, sizes_kwh]),
        "covariance": spread_kwh[:, :, None] ** 2 * np.eye(4),
        "slow_steps": np.full(count, float(free_steps)),
        "running_kw": PRIOR_RUNNING_SHARE * rated_kw,
        "usual_kw": 0.12 * rated_kw,
        "usual_weight": np.full(count, 0.15),
        "seen_level": np.full(count, NORMAL),
        "earlier_seen_level": np.full(count, NORMAL),
        "lifted_run": np.zeros(count, np.bool_),
        "seen_tank_c": np.full(count, np.nan),
        "tank_edges_c": np.full((count, 2), np.nan),
        "sent_level": np.full((count, SLOTS), NORMAL, np.int8),
    }
    devices |= {name: np.zeros(count) for name in ("last_kw", "earlier_kw", "tank_kw")}
    devices |= {name: np.zeros(count, np.int64) for name in ("updated_s", "seen_since_s")}
    pool: Arrays = {
        "sent_slot": np.full(SLOTS, -1),
        "demand_kw": np.zeros(DEMAND_QUARTERS),
        "demand_quarter": np.full(DEMAND_QUARTERS, -1),
    }
    return devices, pool


def expect_demand(stores: Stores, start_s: int, demand_kw: Floats) -> None:
    """Store the mean device's forecast demand from `start_s`, keeping that of the two hours before."""
    quarters = start_s // QUARTER_S + np.arange(min(len(demand_kw), DEMAND_QUARTERS - 8))
    stores.demand_quarter[quarters % DEMAND_QUARTERS] = quarters
    stores.demand_kw[quarters % DEMAND_QUARTERS] = demand_kw[: len(quarters)]


@inlined
def demand_factor(stores: Stores, time_s: int, mean_usual_kw: float) -> float:
    """Return what a device's usual power is multiplied by to give its demand."""
    quarter = time_s // QUARTER_S
    place = quarter % DEMAND_QUARTERS
    return stores.demand_kw[place] / mean_usual_kw if stores.demand_quarter[place] == quarter else 1.0


@inlined
def level_at(stores: Stores, i: int, slot: int, otherwise: int) -> int:
    return int(stores.sent_level[i, slot % SLOTS]) if stores.sent_slot[slot % SLOTS] == slot else otherwise


@inlined
def bottom_shares(steps: int, slow_steps: float) -> tuple[float, float]:
    """Return how much of each step lies under the band that is lifted by `steps`."""
    slow, (first_share, second_share) = max(slow_steps, steps), _SLOW_SHARES
    first = (1 - first_share) * min(steps, 1) + first_share * min(slow, 1.0)
    return first, (1 - second_share) * max(steps - 1, 0) + second_share * max(slow - 1, 0.0)


@inlined
def bottom_kwh(stores: Stores, i: int, steps: int, slow_steps: float) -> float:
    first, second = bottom_shares(steps, slow_steps)
    return first * stores.state_kwh[i, FIRST_STEP] + second * stores.state_kwh[i, SECOND_STEP]


@inlined
def slow_steps_after(stores: Stores, i: int, used_kwh: float, steps: int, slow_steps: float) -> float:
    """Return the slow part's lift after `used_kwh`. Hot water is charged before the band."""
    reached = slow_steps + used_kwh / (_SLOW_SHARES[0] * stores.state_kwh[i, FIRST_STEP])
    return max(slow_steps, min(reached, steps))


@inlined
def tank_fill(stores: Stores, i: int, steps: int) -> float:
    """Return where the reported tank lies in the band that is lifted by `steps`: 0 to 1 inside, or NaN."""
    low_c, high_c = stores.tank_edges_c[i]
    return (stores.seen_tank_c[i] - low_c) / max(high_c - low_c, 2.0) - steps * _TANK_BANDS_A_STEP


@kernel
def take_in(
    stores: Stores,
    rated_kw: Floats,
    readings: tuple[Ints, Ints, Ints, Floats, Floats],
    sums: Floats,
    sums_start_s: int,
) -> None:
    """Update the estimates from readings in time order, and add the `SgReadyChannel` sums."""
    device, times_s, periods_s, powers_kw, tanks_c = readings
    mean_usual_kw = max(sum(stores.usual_kw) / len(stores.usual_kw), 1e-6)
    for row in range(len(device)):
        i, time_s, power_kw, period_s = device[row], times_s[row], powers_kw[row], periods_s[row]
        state_kwh, period_h = stores.state_kwh[i], period_s / HOUR_S
        level = level_at(stores, i, (time_s - 1) // SLOT_S, NORMAL)
        if time_s > stores.updated_s[i]:
            was_idle = stores.last_kw[i] <= IDLE_SHARE * stores.running_kw[i]
            goes_on = stores.lifted_run[i] and time_s - stores.seen_since_s[i] <= _LIFTED_RUN_S
            stores.lifted_run[i] = not was_idle and (goes_on or stores.seen_level[i] > NORMAL)
            if level != stores.seen_level[i]:
                stores.earlier_seen_level[i] = stores.seen_level[i]
                stores.seen_level[i], stores.seen_since_s[i] = level, time_s - min(period_s, SLOT_S)
            span_h = min(time_s - stores.updated_s[i], 3 * period_s) / HOUR_S
            demand_kw = stores.usual_kw[i] * demand_factor(stores, time_s - 1, mean_usual_kw)
            _advance(stores, i, power_kw * span_h, demand_kw * span_h, span_h)
            _follow_thermostat(stores, i, time_s, power_kw, period_h, demand_kw, tanks_c[row])
            for size in (BAND, FIRST_STEP, SECOND_STEP):
                prior_kwh = _PRIOR_SIZES_H[size - 1] * rated_kw[i]
                state_kwh[size] = min(max(state_kwh[size], _LEAST_SIZE * prior_kwh), _MOST_SIZE * prior_kwh)
            _learn_power(stores, i, power_kw, period_h, tanks_c[row], rated_kw[i])
            stores.updated_s[i] = time_s
        signal = min(max(level - NORMAL, 1 if stores.lifted_run[i] else 0), 2)
        heater_kw = max(power_kw - 1.4 * stores.running_kw[i], 0.0) * (level > SUPERHEAT)
        first = max(time_s - period_s - sums_start_s, 0) // QUARTER_S
        for quarter in range(first, min((time_s - 1 - sums_start_s) // QUARTER_S + 1, len(sums))):
            start_s = sums_start_s + quarter * QUARTER_S
            overlap_h = (min(time_s, start_s + QUARTER_S) - max(time_s - period_s, start_s)) / HOUR_S
            if signal:
                wasted_kw = heater_kw * (1 - HEATER_SHARE)
                sums[quarter, SgReadyChannel.HELD_BACK_KWH.value + signal] += overlap_h * (
                    power_kw - wasted_kw
                )
                sums[quarter, SgReadyChannel.WASTED_KWH.value] += overlap_h * wasted_kw
            sums[quarter, SgReadyChannel.RUNNING_KWH.value] += overlap_h * stores.running_kw[i]


@inlined
def _advance(stores: Stores, i: int, used_kwh: float, demand_kwh: float, span_h: float) -> None:
    state_kwh, steps = stores.state_kwh[i], LIFT_STEPS[stores.seen_level[i]]
    state_kwh[STORED] += used_kwh - demand_kwh
    stores.covariance[i, STORED, STORED] += _DRAW_KWH * demand_kwh + (_DEMAND_ERROR * demand_kwh) ** 2
    for size in (BAND, FIRST_STEP, SECOND_STEP):
        scale_kwh = max(state_kwh[size], 0.5 * state_kwh[BAND])
        if stores.covariance[i, size, size] < 0.5 * scale_kwh**2:
            stores.covariance[i, size, size] += (_SIZE_DRIFT_A_DAY * scale_kwh) ** 2 * span_h / 24
    tapped_kwh = min(demand_kwh, _MOST_HOT_WATER_KW * span_h)
    given_up = min(tapped_kwh / (_TURNOVER * state_kwh[FIRST_STEP]), 1.0)
    slow_steps = stores.slow_steps[i] - given_up * max(stores.slow_steps[i] - steps, 0.0)
    stores.slow_steps[i] = slow_steps_after(stores, i, used_kwh, steps, slow_steps)


@inlined
def _follow_thermostat(
    stores: Stores,
    i: int,
    time_s: int,
    power_kw: float,
    period_h: float,
    demand_kw: float,
    tank_c: float,
) -> None:
    """Correct the estimate by whether the device has started, stopped, or goes on as it was."""
    state_kwh, level = stores.state_kwh[i], stores.seen_level[i]
    steps, idle_kw = LIFT_STEPS[level], IDLE_SHARE * stores.running_kw[i]
    runs, ran = power_kw > idle_kw, stores.last_kw[i] > idle_kw
    # In a signal's first period, a start or a stop may be caused by the signal and not the thermostat.
    is_new = time_s - int(period_h * HOUR_S) <= stores.seen_since_s[i]
    earlier_steps = LIFT_STEPS[stores.earlier_seen_level[i]]
    was_lowered = time_s - stores.seen_since_s[i] <= _SETTLED_S and steps < earlier_steps
    was_lifted = is_new and (steps > earlier_steps or stores.earlier_seen_level[i] < NORMAL)
    if runs and not ran and not was_lifted:
        _measure(stores, i, steps, 0.0, (power_kw - 0.5 * demand_kw) * period_h, _EXACTLY)
        if tank_c > stores.seen_tank_c[i] + TANK_RISING_K or tank_c < stores.seen_tank_c[i] - 2.0:
            _learn_tank_edge(stores, i, 0, steps)
    elif runs:
        if not was_lowered:
            _measure(stores, i, steps, 1.0, 0.0, _AT_MOST)
    elif level >= NORMAL and (ran or (was_lifted and steps > earlier_steps)):
        is_exact = ran and not was_lowered and not is_new
        stores.slow_steps[i] = max(stores.slow_steps[i], steps)
        since_kwh = -1.5 * demand_kw * period_h
        _measure(stores, i, steps, 1.0, since_kwh, _EXACTLY if is_exact else _AT_LEAST)
        if is_exact:
            _learn_tank_edge(stores, i, 1, steps)
    else:
        _measure(stores, i, steps, _OVERDUE_BANDS, 0.0, _AT_LEAST)
    least_kwh = bottom_kwh(stores, i, 0, stores.slow_steps[i]) - 0.2 * state_kwh[BAND]
    state_kwh[STORED] = min(max(state_kwh[STORED], least_kwh), 1.5 * state_kwh[BAND:].sum())


@inlined
def _measure(
    stores: Stores,
    i: int,
    steps: int,
    bands: float,
    since_kwh: float,
    side: int,
) -> None:
    """Update the filter: the device was `bands` above its band's bottom, and has gained `since_kwh` since.

    An inequality (`side` is not `_EXACTLY`) corrects an estimate that violates it, but keeps the covariance.
    """
    state_kwh, covariance = stores.state_kwh[i], stores.covariance[i]
    first, second = bottom_shares(steps, stores.slow_steps[i])
    row = (1.0, -bands, -first, -second)
    residual_kwh, variance = since_kwh, (_EDGE_ERROR_BANDS * state_kwh[BAND]) ** 2
    for j in range(4):
        residual_kwh -= row[j] * state_kwh[j]
    if side * residual_kwh < 0:
        return
    if side == _AT_LEAST:  # blame the demand forecast, and leave the sizes alone
        state_kwh[STORED] += residual_kwh
        return
    gain = (
        _dot(covariance[0], row),
        _dot(covariance[1], row),
        _dot(covariance[2], row),
        _dot(covariance[3], row),
    )
    for j in range(4):
        variance += row[j] * gain[j]
    for j in range(4):
        state_kwh[j] += gain[j] * residual_kwh / variance
        for k in range(4 if side == _EXACTLY else 0):
            covariance[j, k] -= gain[j] * gain[k] / variance


@inlined
def _dot(left: Floats, right: tuple[float, float, float, float]) -> float:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2] + left[3] * right[3]


@inlined
def _learn_tank_edge(stores: Stores, i: int, edge: int, steps: int) -> None:
    """Move the temperature at which the reported tank calls for heat (0), or is full (1)."""
    edges_c, tank_c = stores.tank_edges_c[i], stores.seen_tank_c[i]
    if np.isnan(tank_c):
        return
    lift = steps * _TANK_BANDS_A_STEP
    if np.isnan(edges_c[0]):
        edges_c[0] = tank_c - 8.0 * (lift + edge)
        edges_c[1] = edges_c[0] + 8.0
    error_k = tank_c - edges_c[0] - (edges_c[1] - edges_c[0]) * (lift + edge)
    # The pump may have stopped for its other tank, so a stop below the known top has little weight.
    edges_c[edge] += error_k * (0.02 if edge == 1 and error_k < 0 else 0.15) / (1 + lift)
    edges_c[1] = max(edges_c[1], edges_c[0] + 2.0)


@inlined
def _learn_power(
    stores: Stores, i: int, power_kw: float, period_h: float, tank_c: float, rated_kw: float
) -> None:
    # Learn the running power only from a period between two others with power: it ran throughout.
    idle_kw, with_heater = IDLE_SHARE * stores.running_kw[i], stores.seen_level[i] > SUPERHEAT
    if min(power_kw, stores.last_kw[i], stores.earlier_kw[i]) > idle_kw and not with_heater:
        stores.running_kw[i] += 0.08 * (max(stores.last_kw[i], 0.05 * rated_kw) - stores.running_kw[i])
    kept = period_h / _USUAL_OVER_H
    stores.usual_weight[i] += kept * (1 - stores.usual_weight[i])
    share = min(kept / stores.usual_weight[i], 1.0)
    to_tank_kw = power_kw if tank_c > stores.seen_tank_c[i] + TANK_RISING_K else 0.0
    stores.usual_kw[i] += share * (max(power_kw, 1e-3) - stores.usual_kw[i])
    stores.tank_kw[i] += share * (to_tank_kw - stores.tank_kw[i])
    stores.earlier_kw[i], stores.last_kw[i], stores.seen_tank_c[i] = stores.last_kw[i], power_kw, tank_c
