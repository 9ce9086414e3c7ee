"""The service's broadcast baselines: one signal for all water heaters in each five-minute period.

The thesis's MPC needs a command every ten seconds and models from experiments on the pool. A service has
neither, so here the signal integrates the error of the last reported power.
"""

from dataclasses import replace

import numpy as np

from app.core.arrays import Bools, Codes, Floats, Ints
from app.core.commands import PROBABILITY_STEPS, setpoint_shift, shift_of, switch_probability
from app.core.pool import Pool
from app.kinds.water_heater import thermostats
from app.kinds.water_heater.broadcast_signals import LARGEST_SIGNAL, set_point_variation
from app.kinds.water_heater.thermostats import CHARGE, FREE, HOLD, LEVELS, Thermostats

_GAIN = 0.4  # more would oscillate, since a reading comes two or three periods after its command
_LEAST_SHARE = 0.2  # of the rated power, which bounds the gain when few run
_STEPS = round(LARGEST_SIGNAL * PROBABILITY_STEPS)
_SIGNALS = np.arange(-_STEPS, _STEPS + 1) / PROBABILITY_STEPS
_SHIFTS_FROM = len(LEVELS.command) + len(_SIGNALS)
_NO_SIGNAL = {"switching": len(LEVELS.command) + _STEPS, "set-point": _SHIFTS_FROM + _STEPS}

# The default dispatcher's levels, then one for each signal of each broadcast, so that a pool can change its
# dispatcher. A set-point signal is stored as the shift for a deadband of 1 K.
ALL_LEVELS = LEVELS._replace(
    command=np.concatenate([LEVELS.command, switch_probability(_SIGNALS), setpoint_shift(_SIGNALS)])
)


def levels(pool: Pool, last_level: Ints, last_kw: Floats, steered: Bools, error_kw: float) -> Ints:
    """Return the common signal's level for the steered heaters. `error_kw` is the power that is missing."""
    none, rated_kw = _NO_SIGNAL[pool.settings.dispatcher], float(pool.devices.rated_kw @ steered)
    last_steps = last_level[np.abs(last_level - none) <= _STEPS] - none
    before = int(last_steps[0]) if len(last_steps) else 0
    # A signal acts on the idle heaters if it is positive, and else on the few that run.
    running_kw = float(last_kw @ steered)
    reached_kw = running_kw if (before or error_kw) < 0 else rated_kw - running_kw
    signal = before / PROBABILITY_STEPS + _GAIN * error_kw / max(reached_kw, _LEAST_SHARE * pool.rated_kw)
    steps = int(np.clip(round(signal * PROBABILITY_STEPS), -_STEPS, _STEPS))
    if pool.settings.dispatcher == "switching" and steps == before:
        steps -= int(np.sign(steps))  # a heater makes its random draw only when the command changes
    return np.where(steered & (steps != 0), none + steps, FREE)


def commands_for(pool: Pool, limits: Thermostats, command: Codes) -> Codes:
    """Give each heater, a row, its own shifts. A signal goes no further than holding or charging would."""
    is_signal = (ALL_LEVELS.command[_SHIFTS_FROM] <= command) & (command <= ALL_LEVELS.command[-1])
    own = thermostats.commands_for(pool, command)
    if not is_signal.any():
        return own
    down, up = thermostats.commands_for(pool, LEVELS.command[[HOLD, CHARGE]]).T
    devices = replace(pool.devices, min_c=limits.low_c, max_c=limits.high_c)
    return np.where(is_signal, set_point_variation(shift_of(command).T, devices).clip(down, up).T, own)
