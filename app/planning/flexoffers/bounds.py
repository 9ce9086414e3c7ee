"""The distribution of an offer's two bounds, and the success function (Albano et al. 2022, eq. 8)."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.optimize import brentq

_SEARCHED_POINTS, _FAR = 201, 10.0  # the second in standard deviations


@dataclass(frozen=True)
class Bounds:
    """The energy of the least and of the most consuming strategy, in kWh."""

    least: NormalDist
    most: NormalDist

    def success(self, energy_kwh: float) -> float:
        """Return the probability that this much can be used in comfort."""
        return max(self.least.cdf(energy_kwh) - self.most.cdf(energy_kwh), 0.0)

    def interval_kwh(self, confidence: float) -> tuple[float, float] | None:
        """Return the energies whose success is at least `confidence`, or None if there are none."""
        best_kwh = max(np.linspace(self.least.mean, self.most.mean, _SEARCHED_POINTS), key=self.success)
        if self.success(best_kwh) <= confidence:
            return None
        low_kwh, high_kwh = (
            float(brentq(lambda kwh: self.success(kwh) - confidence, best_kwh, far_kwh))
            for far_kwh in (
                self.least.mean - _FAR * self.least.stdev,
                self.most.mean + _FAR * self.most.stdev,
            )
        )
        return low_kwh, high_kwh
