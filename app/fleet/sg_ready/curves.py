"""What an SG-Ready heat pump gives, and its set points. The functions take numbers or arrays."""

from typing import Any

import numpy as np
from numba import njit

# Table 2.1.
BUFFER_BAND_K, ON_LIFT_K = 5.0, 5.0
HOT_WATER_C = (45.0, 52.5)
HOTTEST_C = 60.0
_EXCHANGER_K = 2.5  # by which the condenser is warmer than the tank that it heats


@njit(cache=True, inline="always")
def cop(air_source: Any, lift_k: Any) -> Any:
    """Eq. 2.2. The thesis gives no coefficients; these are the fits of Staffell et al. 2012."""
    air_k = np.minimum(np.maximum(lift_k + _EXCHANGER_K, 15.0), 60.0)
    ground_k = np.maximum(air_k, 20.0)
    air = 6.81 - 0.121 * air_k + 0.000630 * air_k**2
    ground = 8.77 - 0.150 * ground_k + 0.000734 * ground_k**2
    return ground + air_source * (air - ground)


@njit(cache=True, inline="always")
def capacity_share(source_c: Any) -> Any:
    """Eq. 2.3, as a share of the heat from a source at 0 °C."""
    return 1.0 + 0.027 * np.minimum(np.maximum(source_c, -20.0), 20.0)


@njit(cache=True, inline="always")
def ground_c(mean_outdoor_c: Any) -> Any:
    """Return the brine's temperature, which follows the season weakly."""
    return 3.5 + 0.3 * mean_outdoor_c
