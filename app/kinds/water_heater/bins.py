"""A bin model: what each water heater would draw in a period if it were held, free or charged.

Its charge is projected from its last reading to that period. That and its recent levels sort it into a bin,
and the pool learns what share of the rated power each bin draws. The bins and priors were tuned on back-tests
of the simulated fleet.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import kernel
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S
from app.dispatch.expectations import SLOTS, Responses
from app.kinds.water_heater.charge import (
    DAY_QUARTERS,
    DEMAND,
    LACKING,
    RUNS_FROM_SHARE,
    SIZE,
    Charges,
    level_at,
    thermometer_tells,
)
from app.kinds.water_heater.thermostats import CHARGE, FREE, HOLD, Thermostats

_SLOT_H = SLOT_S / HOUR_S
# Bin edges: the periods until a held heater reaches its minimum temperature, and a charged one is full.
_HELD_PERIODS = np.array([2.0, 5.0, 10.0, 18.0, 30.0, 50.0, 80.0, 130.0, 250.0])
_CHARGED_PERIODS = np.array([-1.0, 0.0, 0.5, 1.0, 1.5, 2.2, 3.2, 5.0, 8.0])
_FREE_FILLS = np.linspace(0.1, 0.9, 9)
# A bin is (new level, previous level, level at the last reading, power at that reading, charge).
_SHAPE = (3, 3, 3, 3, 10)
_TEMPERATURE_WEIGHT = 0.7  # of the thermometer; the filter cannot see draws since the last start or stop
_PRIOR_FLOOR_C = 25.0


class Options(NamedTuple):
    """A row a heater. The first two have a column a level."""

    power_kw: Floats
    case: Ints
    reserve_h: Floats  # how long its charge lasts at its mean demand
    is_charging: Bools


def prior_shares() -> Floats:
    share = np.empty(_SHAPE)
    share[HOLD] = np.clip(1 / np.append(_HELD_PERIODS, 500.0), 0.0, 0.15)
    share[FREE] = np.linspace(0.9, 0.02, 10)
    share[FREE, FREE, FREE] = np.array([0.06, 0.2, 0.5])[:, None]
    share[CHARGE] = np.linspace(0.1, 1.0, 10)
    return share.ravel()


def new_options(count: int) -> Options:
    return Options(
        np.empty((count, 3)), np.empty((count, 3), np.int64), np.empty(count), np.empty(count, np.bool_)
    )


@kernel
def weigh_options(
    options: Options,
    charges: Charges,
    responses: Responses,
    rated_kw: Floats,
    thermostats: Thermostats,
    slot: int,
) -> None:
    count, state = len(rated_kw), charges.state
    shape = charges.shape[slot * SLOT_S // QUARTER_S % DAY_QUARTERS]
    for i in range(count):
        size_kwh, lacking_kwh, tank_c = state[i, SIZE], state[i, LACKING], charges.seen_tank_c[i]
        if not np.isnan(tank_c) and thermometer_tells(charges, thermostats, i):
            floor_c = _PRIOR_FLOOR_C if np.isnan(charges.floor_tank_c[i]) else charges.floor_tank_c[i]
            empty = (thermostats.full_c[i] - tank_c) / max(thermostats.full_c[i] - floor_c, 5.0)
            lacking_kwh += _TEMPERATURE_WEIGHT * (min(max(empty, 0.0), 1.0) * size_kwh - lacking_kwh)
        drawn_kwh, level = max(state[i, DEMAND] * shape, 1e-3) * _SLOT_H, charges.seen_level[i]
        for earlier in range(max(charges.updated_s[i] // SLOT_S, slot - SLOTS + 1), slot):
            level = level_at(charges, i, earlier, level)
            # Assume that a charged heater runs, so that one which should be full gets a bin of its own.
            used_kw = rated_kw[i] if level == CHARGE else responses.expected_kw[i, earlier % SLOTS]
            lacking_kwh = min(lacking_kwh + drawn_kwh - used_kw * _SLOT_H, size_kwh)
        to_full, stored_kwh = lacking_kwh / (rated_kw[i] * _SLOT_H), size_kwh - max(lacking_kwh, 0.0)
        held = free = charged = 0
        for edge in range(_SHAPE[4] - 1):
            held += stored_kwh > _HELD_PERIODS[edge] * drawn_kwh
            free += stored_kwh > _FREE_FILLS[edge] * size_kwh
            charged += to_full > _CHARGED_PERIODS[edge]
        ran = (charges.last_share[i] > RUNS_FROM_SHARE) + (charges.last_share[i] > 0.9)
        for new_level, charge_bin in enumerate((held, free, charged)):
            case = (((new_level * 3 + level) * 3 + charges.seen_level[i]) * 3 + ran) * _SHAPE[4] + charge_bin
            options.case[i, new_level] = case
            options.power_kw[i, new_level] = responses.share[case] * rated_kw[i]
        options.reserve_h[i], options.is_charging[i] = stored_kwh / state[i, DEMAND], level == CHARGE
