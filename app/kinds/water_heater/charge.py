"""Each water heater's state of charge, estimated from its power.

A Kalman filter estimates the energy that a tank lacks, its usable size, and its mean demand. A charged heater
that stops is full. A held one that starts is empty. One that does neither is in between. Numbers with no
stated source were tuned on back-tests of the simulated fleet.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.kernels import inlined, kernel
from app.core.memory import Arrays
from app.core.rollup import Channel
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.dispatch.expectations import SLOTS
from app.kinds.water_heater.channels import HeaterChannel
from app.kinds.water_heater.thermostats import CHARGE, FREE, HOLD, Thermostats

LACKING, SIZE, DEMAND = range(3)  # the filter's state: kWh, kWh and kW
DAY_QUARTERS = DAY_S // QUARTER_S
LEAK_PER_H = 0.005  # of the stored energy: 1.4 W/K through the wall of a tank that holds 0.29 kWh/K
PRIOR_DEMAND_SHARE = 0.11  # of the rated power (Martínez Gómez 2015, section 3.3)
RUNS_FROM_SHARE = 0.03  # of the rated power
_FLOOR_C, _PRIOR_H_PER_K = 50.0, 0.065  # priors: an empty tank's mean, and the heating time per kelvin
_DRAW_KWH = 1.0  # the typical size of one draw, which sets the variance of the demand
_DRIFT_A_DAY = (0.02, 0.05)  # of the size and the demand
_EDGE_ERROR, _OWN_EDGE_ERROR = 0.04, 0.15  # standard deviations of a start or a stop, as shares of the size
_LEAST_SHARE, _MOST_SHARE = 0.03, 10.0  # of the prior
_SETTLED_S = 18 * HOUR_S  # this long after its last command, a heater's power shows its demand alone
_LIMIT_WEIGHT = 0.15  # the same inequality is observed every period, so each has little weight


class Charges(NamedTuple):
    # By heater.
    state: Floats
    covariance: Floats
    updated_s: Ints
    ran_s: Ints  # when it last drew power
    steered_s: Ints  # when it last had a command
    last_share: Floats  # of its rated power
    seen_level: Ints
    seen_tank_c: Floats
    floor_tank_c: Floats  # the tank temperature at which it starts while held
    sent_level: Ints  # by heater and period
    # The pool.
    sent_slot: Ints  # the period that each entry of the ring buffer holds
    shape: Floats  # the demand in each quarter-hour of the day in UTC, over its mean


def prior_size_kwh(rated_kw: Floats, thermostats: Thermostats) -> Floats:
    return _PRIOR_H_PER_K * rated_kw * np.maximum(thermostats.full_c - _FLOOR_C, 5.0)


def new_charges(rated_kw: Floats, thermostats: Thermostats) -> tuple[Arrays, Arrays]:
    """Return the per-heater arrays of `Charges`, and the pool's."""
    count, size_kwh = len(rated_kw), prior_size_kwh(rated_kw, thermostats)
    low_c, high_c, full_c = thermostats
    lacking_kwh = np.minimum(_PRIOR_H_PER_K * rated_kw * (full_c - (low_c + high_c) / 2), size_kwh)
    state = np.column_stack([lacking_kwh, size_kwh, PRIOR_DEMAND_SHARE * rated_kw])
    devices: Arrays = {
        "state": state,
        "covariance": (0.5 * state[:, [SIZE, SIZE, DEMAND], None]) ** 2 * np.eye(3),
        "updated_s": np.zeros(count, np.int64),
        "ran_s": np.zeros(count, np.int64),
        "steered_s": np.zeros(count, np.int64),
        "last_share": np.zeros(count),
        "seen_level": np.full(count, FREE),
        "seen_tank_c": np.full(count, np.nan),
        "floor_tank_c": np.full(count, np.nan),
        "sent_level": np.full((count, SLOTS), FREE, np.int8),
    }
    return devices, {"sent_slot": np.full(SLOTS, -1), "shape": np.ones(DAY_QUARTERS)}


@inlined
def level_at(charges: Charges, i: int, slot: int, otherwise: int) -> int:
    return int(charges.sent_level[i, slot % SLOTS]) if charges.sent_slot[slot % SLOTS] == slot else otherwise


@inlined
def thermometer_tells(charges: Charges, thermostats: Thermostats, i: int) -> bool:
    """Tell whether the thermometer is useful. One that reads full when empty is stuck, or sits at the top."""
    return not charges.floor_tank_c[i] > thermostats.full_c[i] - 5.0


@kernel
def take_in(
    charges: Charges,
    rated_kw: Floats,
    thermostats: Thermostats,
    prior_kwh: Floats,
    readings: tuple[Ints, Ints, Ints, Floats, Floats],
    sums: Floats,
    sums_start_s: int,
) -> None:
    """Update the estimates from readings in time order, and add the pool's sums."""
    device, times_s, periods_s, powers_kw, tanks_c = readings
    states = charges.state
    for row in range(len(device)):
        i, time_s, power_kw, period_s = device[row], times_s[row], powers_kw[row], periods_s[row]
        level = level_at(charges, i, (time_s - 1) // SLOT_S, FREE)
        if time_s > charges.updated_s[i]:
            lacked_kwh, share = states[i, LACKING], power_kw / rated_kw[i]
            span_h = min(time_s - charges.updated_s[i], 3 * period_s) / HOUR_S
            shape = charges.shape[(time_s - 1) // QUARTER_S % DAY_QUARTERS]
            leak_kw = LEAK_PER_H * (states[i, SIZE] - lacked_kwh)
            _advance(charges, i, (power_kw - leak_kw) * span_h, shape * span_h, span_h)
            seen = share, power_kw * span_h, states[i, DEMAND] * shape * span_h, tanks_c[row]
            _follow_thermostat(charges, thermostats, i, level, seen)
            prior_kw = PRIOR_DEMAND_SHARE * rated_kw[i]
            states[i, DEMAND] = min(max(states[i, DEMAND], _LEAST_SHARE * prior_kw), rated_kw[i])
            size_kwh = min(max(states[i, SIZE], _LEAST_SHARE * prior_kwh[i]), _MOST_SHARE * prior_kwh[i])
            states[i, SIZE], states[i, LACKING] = size_kwh, min(max(states[i, LACKING], 0.0), size_kwh)
            if level != FREE:
                charges.steered_s[i] = time_s
            if share > RUNS_FROM_SHARE or charges.ran_s[i] == 0:
                charges.ran_s[i] = time_s
            charges.updated_s[i], charges.last_share[i] = time_s, share
            charges.seen_level[i], charges.seen_tank_c[i] = level, tanks_c[row]
        first = max(time_s - period_s - sums_start_s, 0) // QUARTER_S
        for quarter in range(first, min((time_s - 1 - sums_start_s) // QUARTER_S + 1, len(sums))):
            start_s = sums_start_s + quarter * QUARTER_S
            overlap_h = (min(time_s, start_s + QUARTER_S) - max(time_s - period_s, start_s)) / HOUR_S
            if time_s - charges.steered_s[i] > _SETTLED_S:
                sums[quarter, HeaterChannel.FREE_KWH.value] += overlap_h * power_kw
                sums[quarter, HeaterChannel.USUAL_KWH.value] += overlap_h * states[i, DEMAND]
            sums[quarter, HeaterChannel.STORED_KWH_H.value] += overlap_h * (
                states[i, SIZE] - states[i, LACKING]
            )
            sums[quarter, HeaterChannel.SIZE_KWH_H.value] += overlap_h * states[i, SIZE]
            if level == HOLD:
                sums[quarter, Channel.FORCED_KWH.value] += overlap_h * power_kw
            else:
                sums[quarter, Channel.RELEASED_KWH.value] += overlap_h * rated_kw[i]


@inlined
def _advance(charges: Charges, i: int, gained_kwh: float, demand_h: float, span_h: float) -> None:
    state, covariance = charges.state, charges.covariance
    drawn_kwh = state[i, DEMAND] * demand_h
    state[i, LACKING] += drawn_kwh - gained_kwh
    for j in range(3):
        covariance[i, LACKING, j] += demand_h * covariance[i, DEMAND, j]
    for j in range(3):
        covariance[i, j, LACKING] += demand_h * covariance[i, j, DEMAND]
    covariance[i, LACKING, LACKING] += _DRAW_KWH * drawn_kwh
    for j in (SIZE, DEMAND):
        covariance[i, j, j] += (_DRIFT_A_DAY[j - 1] * state[i, j]) ** 2 * span_h / 24


@inlined
def _follow_thermostat(
    charges: Charges, thermostats: Thermostats, i: int, level: int, seen: tuple[float, ...]
) -> None:
    """Correct the estimate by whether the heater has started, stopped, or goes on as it was."""
    share, used_kwh, drawn_kwh, tank_c = seen
    runs, ran = share > RUNS_FROM_SHARE, charges.last_share[i] > RUNS_FROM_SHARE
    is_settled, size_kwh = level == charges.seen_level[i], charges.state[i, SIZE]
    span_k = max(thermostats.full_c[i] - _FLOOR_C, 5.0)
    error_kwh = _EDGE_ERROR * size_kwh
    stopped = is_settled and ran and share < min(0.9, 0.95 * charges.last_share[i])
    reads_full = tank_c > thermostats.full_c[i] - 1 and thermometer_tells(charges, thermostats, i)
    if (reads_full and not (level == HOLD and runs)) or (level == CHARGE and stopped):
        _measure(charges, i, 0.0, 0.0, error_kwh, 0.0)
    elif level == CHARGE and runs:
        _measure(charges, i, 0.0, 0.0, error_kwh, used_kwh)
    elif level == CHARGE and is_settled:
        _measure(charges, i, 0.1, 0.0, error_kwh, -size_kwh)
    elif level == HOLD and runs and not ran and is_settled:
        _measure(charges, i, 1.0, -used_kwh, error_kwh, 0.0)
        seen_c, floor_c = charges.seen_tank_c[i], charges.floor_tank_c[i]
        if not np.isnan(seen_c):
            charges.floor_tank_c[i] = seen_c if np.isnan(floor_c) else floor_c + 0.15 * (seen_c - floor_c)
    elif level == HOLD and not runs:
        _measure(charges, i, 1.0, 0.0, error_kwh, -max(drawn_kwh, 1e-6))
    elif level == FREE and stopped:
        own_top = min((thermostats.full_c[i] - thermostats.high_c[i]) / span_k, 1.0)
        _measure(charges, i, own_top, 0.0, _OWN_EDGE_ERROR * size_kwh, 0.0)


@inlined
def _measure(charges: Charges, i: int, sizes: float, kwh: float, error_kwh: float, reach_kwh: float) -> None:
    """Update the filter: the tank lacks `sizes` times its size plus `kwh`. It is exact if `reach_kwh` is 0.

    Otherwise that is an upper bound (`reach_kwh` below 0) or a lower one, and moves the estimate by at most
    `reach_kwh`. The bound truncates the estimate's distribution, which is then approximated as normal.
    """
    state, covariance = charges.state, charges.covariance
    gain = (
        covariance[i, LACKING, LACKING] - sizes * covariance[i, LACKING, SIZE],
        covariance[i, SIZE, LACKING] - sizes * covariance[i, SIZE, SIZE],
        covariance[i, DEMAND, LACKING] - sizes * covariance[i, DEMAND, SIZE],
    )
    variance = gain[LACKING] - sizes * gain[SIZE] + error_kwh**2
    residual_kwh, certainty = kwh + sizes * state[i, SIZE] - state[i, LACKING], 1.0
    if reach_kwh:
        side = math.copysign(1.0, reach_kwh)
        within = -side * residual_kwh / math.sqrt(variance)
        if within > 2.5:
            return
        within = max(within, -5.0)
        hazard = math.sqrt(2 / math.pi) * math.exp(-0.5 * within**2) / math.erfc(-within / math.sqrt(2))
        weight = min(_LIMIT_WEIGHT, abs(reach_kwh) / (hazard * math.sqrt(variance)))
        residual_kwh = side * weight * hazard * math.sqrt(variance)
        certainty = weight * hazard * (hazard + within)
    for j in range(3):
        state[i, j] += gain[j] * residual_kwh / variance
        for k in range(3):
            covariance[i, j, k] -= certainty * gain[j] * gain[k] / variance
