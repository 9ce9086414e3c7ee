"""The thesis's two meanings of a broadcast signal between -1 and 1 (section 3.4)."""

from collections.abc import Callable

import numpy as np

from app.core.arrays import Codes, Floats
from app.core.commands import setpoint_shift, switch_probability
from app.core.devices import Devices

LARGEST_SIGNAL = 0.95  # section 5.3

Broadcast = Callable[[Floats | float, Devices], Codes]


def set_point_variation(signal: Floats | float, devices: Devices) -> Codes:
    """Algorithm 3.2: each thermostat moves by that share of its own deadband."""
    return setpoint_shift(signal * (devices.max_c - devices.min_c))


def probabilistic_switching(signal: Floats | float, devices: Devices) -> Codes:
    """Algorithm 3.1."""
    return switch_probability(signal * np.ones(len(devices)))


BROADCASTS: dict[str, Broadcast] = {"set-point": set_point_variation, "switching": probabilistic_switching}
