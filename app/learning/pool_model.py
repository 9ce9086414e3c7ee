"""The lumped model of a pool of heated houses: Biegel et al. 2013, eq. 5, with weather inputs.

The mean indoor temperature is a slow state, the paper's T, plus a fast one: the rooms warm up ahead of
the walls (or, over a heated floor, behind them). With no fast gains it is the paper's model.
"""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from app.core.arrays import Floats
from app.core.filters import first_order
from app.core.timegrid import QUARTER_H
from app.learning.pool_history import Conditions, interpolate

REFERENCE_OUTDOOR_C = 5.0
_ANGLE = 2 * np.pi * (np.arange(24) + 0.5) / 24
DAILY_BASIS = np.column_stack(
    [np.ones(24), np.cos(_ANGLE), np.sin(_ANGLE), np.cos(2 * _ANGLE), np.sin(2 * _ANGLE)]
)


@dataclass(frozen=True)
class PoolModel:
    """The mean house. Power is electric, and a gain is the rise that an input would hold for ever."""

    time_constant_h: float  # RC
    resistance_k_kw: float  # R, at the reference outdoor temperature
    cop_slope_per_k: float  # how the COP rises with the outdoor temperature
    solar_k_per_kw_m2: float
    daily_gains_k: list[float]  # R v(t): a mean, and the cosine and sine of two harmonics
    fast_time_constant_h: float
    fast_k_kw: float
    fast_solar_k_per_kw_m2: float

    @classmethod
    def prior(cls, mean_rated_kw: float) -> Self:
        """Biegel's pool (section II-E), scaled to the size of the pumps."""
        size = mean_rated_kw / 4.0
        return cls(
            time_constant_h=33.0,
            resistance_k_kw=11.0 / size,
            cop_slope_per_k=0.015,
            solar_k_per_kw_m2=10.0,
            daily_gains_k=[2.5, 0.0, 0.0, 0.0, 0.0],
            fast_time_constant_h=1.5,
            fast_k_kw=0.2 / size,
            fast_solar_k_per_kw_m2=0.0,
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def efficiency(self, outdoor_c: Floats) -> Floats:
        """Return the COP as a multiple of that at the reference temperature."""
        return np.exp(self.cop_slope_per_k * (np.clip(outdoor_c, -20.0, 20.0) - REFERENCE_OUTDOOR_C))

    def gains_k(self, conditions: Conditions) -> Floats:
        """Return how far sun and occupants alone would hold the slow state above the outdoor air."""
        daily_k = (DAILY_BASIS @ np.array(self.daily_gains_k))[conditions.hour]
        return daily_k + self.solar_k_per_kw_m2 * conditions.solar_kw_m2

    def free_k(self, conditions: Conditions, target_c: float) -> Floats:
        """Return where the slow state would settle with no heating, in K above the target."""
        return conditions.outdoor_c - target_c + self.gains_k(conditions)

    def respond(self, heating_kw: Floats, conditions: Conditions, target_c: float) -> tuple[Floats, Floats]:
        """Return the slow and the fast state that these inputs give, starting from nothing."""
        heat_kw = interpolate(heating_kw, 0.0) * self.efficiency(conditions.outdoor_c)
        steady_k = self.free_k(conditions, target_c) + self.resistance_k_kw * heat_kw
        fast_k = self.fast_k_kw * heat_kw + self.fast_solar_k_per_kw_m2 * conditions.solar_kw_m2
        return lag(steady_k, self.time_constant_h), lag(fast_k, self.fast_time_constant_h)


def lag(steady: Floats, time_constant_h: float) -> Floats:
    """Return a first-order lag's mean over each quarter-hour, down the first axis (eq. 5 from eq. 2)."""
    retention = np.exp(-QUARTER_H / time_constant_h)
    half = (1 - retention) / 2
    return first_order(steady, retention, half, half)
