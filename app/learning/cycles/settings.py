"""A pump's learned settings, in the terms of Holm 2015, section 2.6."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.kernels import allocating_kernel
from app.learning.cycles.pumps import Pumps, decay_per_min, is_learned, trigger


class Settings(NamedTuple):
    """One value a pump. They mean little until it is `learned`; a tank's are NaN until it has been heated."""

    learned: Bools
    on_integral: Bools
    curve_c: Floats  # b and a of eq. 2.1
    curve_slope: Floats
    limit: Floats  # in K on either side of the curve, or in K·min
    tau_on_min: Floats
    tau_off_min: Floats
    tank_start_c: Floats
    tank_stop_c: Floats


def settings_of(pumps: Pumps) -> Settings:
    learned, on_integral, *numbers = _settings(pumps)
    return Settings(learned > 0, on_integral > 0, *numbers)


@allocating_kernel
def _settings(pumps: Pumps) -> Floats:
    table = np.empty((9, len(pumps)))
    for i in range(len(pumps)):
        pump = pumps[i]
        table[0, i] = is_learned(pump)
        table[1, i], table[2, i], table[3, i], table[4, i] = trigger(pump)
        table[5, i], table[6, i] = 1 / decay_per_min(pump, True), 1 / decay_per_min(pump, False)
        table[7, i], table[8, i] = pump.tank_start_c if pump.tank_runs else np.nan, pump.tank_stop_c
    return table
