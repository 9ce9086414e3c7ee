"""Which level each device gets: the emptiest are started, and those that run are kept running."""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import allocating_kernel
from app.kinds.sg_ready.levels import (
    LEVEL_COUNT,
    NORMAL,
    ON,
)
from app.kinds.sg_ready.response import Options

# These were tuned on back-tests of the simulated fleet.
_LEAST_GAIN = 0.2  # of the running power; a level that would change the power by less is not sent
_BLOCK_FILL = 0.55  # block half-full devices first: they have heat in store, and would run a while yet
_LEAST_BLOCK_FILL = 0.25

# Both were tuned on back-tests of the simulated fleet.
_RUNNING_BANDS = 0.5  # a running device keeps its turn until it is this much fuller, which spares starts
_SLOW_WEIGHT = -1.6  # a device whose hot water is already charged goes first, since it wastes less


@allocating_kernel
def choose(
    options: Options,
    running_kw: Floats,
    allowed: tuple[Ints, Ints],
    counted: Bools,
    span_kw: tuple[float, float],
    tolerance_kw: float,
) -> Ints:
    """Return each device's level, within `allowed`, so that the pool's power comes into `span_kw`.

    The higher levels are wasteful, so they are not used for an error within `tolerance_kw`.
    """
    (lowest, highest), (target_kw, most_kw), count = allowed, span_kw, len(running_kw)
    level, power_kw = np.minimum(np.maximum(lowest, NORMAL), highest), 0.0
    for i in range(count):
        power_kw += counted[i] * options.power_kw[i, level[i]]

    if power_kw > most_kw:
        can_stop = np.flatnonzero((lowest < level) & (options.fill > _LEAST_BLOCK_FILL) & (options.runs > 0))
        for i in can_stop[np.argsort(np.abs(options.fill[can_stop] - _BLOCK_FILL))]:
            saved_kw = options.power_kw[i, level[i]] - options.power_kw[i, lowest[i]]
            if power_kw - 0.5 * saved_kw < most_kw:
                break
            if saved_kw > _LEAST_GAIN * running_kw[i]:
                level[i], power_kw = lowest[i], power_kw - saved_kw
        return level
    if power_kw >= target_kw:
        return level

    order = np.argsort(options.fill + _SLOW_WEIGHT * options.slow_steps - _RUNNING_BANDS * options.runs)
    for next_level in range(ON, LEVEL_COUNT):
        spared_kw = tolerance_kw if next_level > ON else 0.0
        for i in order:
            gain_kw = options.power_kw[i, next_level] - options.power_kw[i, level[i]]
            if not level[i] < next_level <= highest[i] or gain_kw < _LEAST_GAIN * running_kw[i]:
                continue
            if power_kw + 0.5 * gain_kw > target_kw - spared_kw:
                return level
            level[i], power_kw = next_level, power_kw + gain_kw
    return level
