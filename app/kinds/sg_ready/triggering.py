"""The pool controllers of Triebel 2017, section 6.1. They know only each device's last power."""

import math

import numpy as np

from app.core.arrays import Floats, Ints
from app.kinds.sg_ready.levels import NORMAL, OFF

_HIGHEST = 4
_RUNNING_KW = 0.2


def count_run_time(run_time: Ints, power_kw: Floats) -> None:
    """Count the steps for which each device has been on (above 0) or off (below 0)."""
    run_time[:] = np.where(power_kw > _RUNNING_KW, np.maximum(run_time, 0) + 1, np.minimum(run_time, 0) - 1)


def shuffled(run_time: Ints, rng: np.random.Generator) -> Floats:
    """Return run times that tell only on from off, for the random controller of figure 6.4."""
    return np.sign(run_time) * (1 + rng.random(len(run_time)))


def trigger(control_kw: float, power_kw: Floats, run_time: Floats | Ints, rated_kw: float) -> Ints:
    """Return each device's level (figure 6.3). A control variable above 0 asks for more power."""
    count, active = len(power_kw), int(np.count_nonzero(run_time > 0))
    unit_kw = float(power_kw.sum()) / active if active else rated_kw
    units = math.ceil(abs(control_kw) / unit_kw)  # eq. 6.1
    level, longest_off_first = np.full(count, NORMAL), np.argsort(run_time, kind="stable")
    if control_kw < 0:
        level[longest_off_first[::-1][:units]] = OFF
    else:
        level += units // count
        level[longest_off_first[: units % count]] += 1
    return np.minimum(level, _HIGHEST)
