"""What each device would draw in a period on each level.

Its stored heat is projected from its last reading to that period, using the signals sent since. The result
sorts it into a case, and the pool learns what share of its running power each case draws. The bins and priors
were tuned on back-tests of the simulated fleet.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import inlined, kernel
from app.core.timegrid import HOUR_S, SLOT_S
from app.dispatch.expectations import SLOTS
from app.kinds.sg_ready.levels import (
    LEVEL_COUNT,
    LIFT_STEPS,
    NORMAL,
)
from app.kinds.sg_ready.stores import (
    BAND,
    IDLE_SHARE,
    STORED,
    Stores,
    bottom_kwh,
    demand_factor,
    level_at,
    slow_steps_after,
    tank_fill,
)

_SLOT_H = SLOT_S / HOUR_S

# A case is (level, what the device should be doing and why, periods until that ends, its reported tank).
IDLE, FADING, STOPPED_EARLIER, STOPS_NOW, RUNNING, STARTED_EARLIER, STARTS_NOW = range(7)
LOWERED_EARLIER, LOWERED_NOW = 7, 8  # while running
_PERIODS = np.array([-6.0, -3.0, -1.5, -0.5, 0.5, 1.5, 3.0, 6.0, 12.0, 24.0, 48.0, 96.0, 192.0])
_TANK_FILLS = np.array([0.15, 0.5, 0.9])
_SHAPE = (9, len(_PERIODS) + 1, len(_TANK_FILLS) + 2)


class Options(NamedTuple):
    """A row a device. The first two have a column a level."""

    power_kw: Floats
    case: Ints
    stored_kwh: Floats  # when the period begins
    slow_steps: Floats
    fill: Floats  # within the unlifted band: 0 at its bottom and 1 at its top
    runs: Ints
    lifted_run: Bools  # it runs, and that run has been under a signal


def prior_shares() -> Floats:
    periods = np.append(_PERIODS - 0.5, 2 * _PERIODS[-1])
    share = np.empty((LEVEL_COUNT, *_SHAPE))
    share[:, :RUNNING] = np.clip(0.9 / np.maximum(periods + 3.0, 1.0), 0.005, 0.4)[:, None]
    share[:, RUNNING:] = np.interp(periods, (-6.0, 0.0, 3.0), (0.3, 0.65, 0.95))[:, None]
    share[:, LOWERED_EARLIER:] = np.interp(periods, (-3.0, 0.0, 3.0), (0.05, 0.45, 0.9))[:, None]
    return share.ravel()


@inlined
def _after_signal(doing: int, level: int, new_level: int, is_now: bool) -> int:
    if new_level == level:
        return doing
    if new_level < NORMAL:
        return (STOPS_NOW if is_now else STOPPED_EARLIER) if doing >= RUNNING else doing
    if LIFT_STEPS[new_level] > LIFT_STEPS[level] and doing != RUNNING:
        return STARTS_NOW if is_now else STARTED_EARLIER
    if LIFT_STEPS[new_level] < LIFT_STEPS[level] and doing >= RUNNING:
        return LOWERED_NOW if is_now else LOWERED_EARLIER
    return doing


def new_options(count: int) -> Options:
    return Options(
        np.empty((count, LEVEL_COUNT)),
        np.empty((count, LEVEL_COUNT), np.int64),
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty(count, np.bool_),
    )


@kernel
def weigh_options(options: Options, stores: Stores, share: Floats, slot: int) -> None:
    count, levels = options.case.shape
    factor = demand_factor(stores, slot * SLOT_S, max(sum(stores.usual_kw) / len(stores.usual_kw), 1e-6))
    for i in range(count):
        band_kwh, stored_kwh = stores.state_kwh[i, BAND], stores.state_kwh[i, STORED]
        running_kw, level, slow_steps = stores.running_kw[i], stores.seen_level[i], stores.slow_steps[i]
        drawn_kwh = max(stores.usual_kw[i] * factor, 1e-3) * _SLOT_H
        gained_kwh = max(running_kw * _SLOT_H - drawn_kwh, 0.1 * running_kw * _SLOT_H)
        doing = RUNNING
        if stores.last_kw[i] <= IDLE_SHARE * running_kw:
            doing = IDLE
        elif stores.last_kw[i] < 0.75 * stores.earlier_kw[i] and stores.last_kw[i] < 0.8 * running_kw:
            doing = FADING

        # `left` counts the periods until the thermostat acts, and goes negative when that is overdue.
        left, seen_slot = 0.0, max(stores.updated_s[i] // SLOT_S, slot - SLOTS + 1)
        for earlier in range(seen_slot, slot + 1):
            new_level = level if earlier == slot else level_at(stores, i, earlier, level)
            doing = _after_signal(doing, level, new_level, False)
            bottom = bottom_kwh(stores, i, LIFT_STEPS[new_level], slow_steps)
            if earlier == seen_slot or new_level != level:
                to_top, to_bottom = bottom + band_kwh - stored_kwh, stored_kwh - bottom
                left = to_top / gained_kwh if doing >= RUNNING else to_bottom / drawn_kwh
            level = new_level
            if earlier == slot:
                break
            if doing >= RUNNING:
                ran = min(max(left, 0.0), 1.0)
                stored_kwh += ran * gained_kwh - (1 - ran) * drawn_kwh
                used_kwh, steps = ran * running_kw * _SLOT_H, LIFT_STEPS[level]
                slow_steps = slow_steps_after(stores, i, used_kwh, steps, slow_steps)
            else:
                stored_kwh -= drawn_kwh if left > 1 else 0.0
            left -= 1

        for new_level in range(levels):
            steps, then, periods = (
                LIFT_STEPS[new_level],
                _after_signal(doing, level, new_level, True),
                left,
            )
            if steps != LIFT_STEPS[level] or then != doing:
                bottom = bottom_kwh(stores, i, steps, slow_steps)
                to_top, to_bottom = bottom + band_kwh - stored_kwh, stored_kwh - bottom
                periods = to_top / gained_kwh if then >= RUNNING else to_bottom / drawn_kwh
            fill, tank, when = tank_fill(stores, i, steps), 0, 0
            for edge in _PERIODS:
                when += periods > edge
            if not np.isnan(fill):
                tank = 1 + (fill > _TANK_FILLS[0]) + (fill > _TANK_FILLS[1]) + (fill > _TANK_FILLS[2])
            case = ((new_level * _SHAPE[0] + then) * _SHAPE[1] + when) * _SHAPE[2] + tank
            options.case[i, new_level], options.power_kw[i, new_level] = case, share[case] * running_kw

        # The slow part is left out: it does not keep the device off.
        fill = (stored_kwh - bottom_kwh(stores, i, 0, slow_steps)) / band_kwh
        reported = tank_fill(stores, i, 0)
        if not np.isnan(reported):
            weight = 0.5 * min(stores.tank_kw[i] / stores.usual_kw[i], 1.0)
            fill += weight * (min(max(reported, 0.0), max(fill, 1.0)) - fill)
        options.stored_kwh[i], options.slow_steps[i], options.fill[i] = stored_kwh, slow_steps, fill
        options.runs[i] = doing >= RUNNING and (left > -1 or doing == RUNNING)
        options.lifted_run[i] = doing > RUNNING or (
            doing == RUNNING and (stores.lifted_run[i] or level > NORMAL)
        )
