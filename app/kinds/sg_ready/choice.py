"""Which level each device gets: those that run are kept running, and then the emptiest are started.

A pump that is started with its tanks nearly full stops again within minutes, and later starts by itself as it
would have anyway. So each start is made to store much heat, even where that takes a more wasteful signal.
"""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import allocating_kernel
from app.kinds.sg_ready.levels import LEVEL_COUNT, NORMAL, OFF, ON
from app.kinds.sg_ready.response import Options

# These were tuned on back-tests of the simulated fleet.
_LEAST_GAIN = 0.2  # of the running power; a level that would change the power by less is not sent
_LEAST_KEPT_GAIN = 0.05  # the same for a signal in force, which could not be sent again until after a pause
_BLOCK_FILL = 0.55  # block half-full devices first: they have heat in store, and would run a while yet
_LEAST_BLOCK_FILL = 0.25
# An idle device that is fuller than this gets `on` only as a last resort. The limit follows the share of the
# time that the pumps run: in summer they start so seldom that each added start counts, and in the heating
# season a strict limit would waste heat. Tuned on DK1's April and July of 2024.
_DUTIES, _MOST_START_FILLS = (0.08, 0.25), (0.35, 1.1)
_RUNNING_BANDS = 5.0  # a running device goes before an idle one unless it is this much fuller
_SLOW_WEIGHT = -0.5  # a device whose hot water is already charged goes first, since it wastes less


@allocating_kernel
def choose(
    options: Options,
    powers_kw: tuple[Floats, Floats],
    levels: tuple[Ints, Bools],
    counted: Bools,
    span_kw: tuple[float, float],
    tolerance_kw: float,
) -> Ints:
    """Return each device's level, so that the pool's power comes into `span_kw`.

    `powers_kw` has each device's usual mean power and its running power.
    `levels` has each device's present level, and those that it may get. Wasteful levels and short runs are
    not used for an error within `tolerance_kw`.
    """
    (usual_kw, running_kw), (present, permitted), (target_kw, most_kw) = powers_kw, levels, span_kw
    count = len(running_kw)
    level, power_kw = np.full(count, NORMAL), 0.0
    for i in range(count):
        if not permitted[i, NORMAL]:
            level[i] = permitted[i].argmax()
        power_kw += counted[i] * options.power_kw[i, level[i]]

    if power_kw > most_kw:
        can_stop = np.flatnonzero(permitted[:, OFF] & (options.fill > _LEAST_BLOCK_FILL) & (options.runs > 0))
        for i in can_stop[np.argsort(np.abs(options.fill[can_stop] - _BLOCK_FILL))]:
            saved_kw = options.power_kw[i, level[i]] - options.power_kw[i, OFF]
            if power_kw - 0.5 * saved_kw < most_kw:
                break
            if saved_kw > _LEAST_GAIN * running_kw[i]:
                level[i], power_kw = OFF, power_kw - saved_kw
        return level
    if power_kw >= target_kw:
        return level

    order = np.argsort(options.fill + _SLOW_WEIGHT * options.slow_steps - _RUNNING_BANDS * options.runs)
    for i in order:
        next_level = max(present[i], ON)
        if not options.runs[i] or level[i] != NORMAL or not permitted[i, next_level]:
            continue
        gain_kw = options.power_kw[i, next_level] - options.power_kw[i, NORMAL]
        if gain_kw < (_LEAST_KEPT_GAIN if present[i] > NORMAL else _LEAST_GAIN) * running_kw[i]:
            continue
        if power_kw + 0.5 * gain_kw > target_kw:
            return level
        level[i], power_kw = next_level, power_kw + gain_kw

    (low, high), (strict, loose) = _DUTIES, _MOST_START_FILLS
    busyness = min(max((usual_kw.sum() / running_kw.sum() - low) / (high - low), 0.0), 1.0)
    is_full = options.fill > strict + busyness * (loose - strict)
    for is_last_resort in (False, True):
        for next_level in range(ON, ON + 1 if is_last_resort else LEVEL_COUNT):
            spared_kw = tolerance_kw if next_level > ON or is_last_resort else 0.0
            for i in order:
                is_short_run = next_level == ON and not options.runs[i] and is_full[i]
                if is_short_run != is_last_resort or next_level <= level[i] or not permitted[i, next_level]:
                    continue
                gain_kw = options.power_kw[i, next_level] - options.power_kw[i, level[i]]
                if gain_kw < _LEAST_GAIN * running_kw[i]:
                    continue
                if power_kw + 0.5 * gain_kw > target_kw - spared_kw:
                    return level
                level[i], power_kw = next_level, power_kw + gain_kw
    return level


def nearest(level: Ints, permitted: Bools) -> Ints:
    """Return the permitted level that is nearest to each device's wanted one."""
    distance = np.abs(np.arange(LEVEL_COUNT) - level[:, None])
    return np.asarray(np.where(permitted, distance, LEVEL_COUNT).argmin(axis=1))
