"""What a water heater is told, as shifts of its set point (Martínez Gómez 2015, section 3.4)."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Codes, Floats, Ints
from app.core.commands import setpoint_shift
from app.core.devices import Command
from app.core.limits import LEAST_THERMOSTAT_C
from app.core.pool import Pool, once_per_pool
from app.dispatch.signals import Levels

HEATER_BAND_C = (55.0, 60.0, 65.0)  # the thermostat of a water heater that was enrolled without one
HOLD, FREE, CHARGE = range(3)

# `commands_for` gives each heater its own shifts in place of these.
LEVELS = Levels(np.array([setpoint_shift(-1), Command.NORMAL, setpoint_shift(1)], np.int16), HOLD, FREE)


class Thermostats(NamedTuple):
    """Where each heater starts and stops on its own, and where it stops when it is charged."""

    low_c: Floats
    high_c: Floats
    full_c: Floats


@once_per_pool
def thermostats_of(pool: Pool) -> Thermostats:
    devices = pool.devices
    is_told = devices.max_c >= LEAST_THERMOSTAT_C
    low_c = np.where(is_told, devices.min_c, HEATER_BAND_C[0])
    high_c = np.where(is_told, devices.max_c, HEATER_BAND_C[2])
    return Thermostats(low_c, high_c, np.maximum(high_c, is_told * pool.settings.charge_to_c))


@once_per_pool
def _shifts(pool: Pool) -> tuple[Codes, Codes]:
    low_c, high_c, full_c = thermostats_of(pool)
    down = setpoint_shift(np.minimum(pool.settings.hold_down_to_c - low_c, 0.0))
    return down[:, None], setpoint_shift(full_c - high_c)[:, None]


def commands_for(pool: Pool, command: Ints | Codes) -> Codes:
    """Give each heater, a row, the shifts that bring its own band to the pool's limits."""
    down, up = _shifts(pool)
    shifted = np.where(command == LEVELS.command[HOLD], down, command)
    return np.where(command == LEVELS.command[CHARGE], up, shifted).astype(np.int16)
