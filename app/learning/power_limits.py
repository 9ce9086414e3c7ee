"""The least and the most that a pool of relays can be made to draw (Biegel et al. 2013, eq. 4).

The paper takes nothing and the rated power. But a blocked pool still needs hot water, and a released one
takes only what its heating curves and thermostats ask for. Both are learned as the pool runs.
"""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Arrays
from app.core.timegrid import QUARTER_H
from app.learning.pool_history import Conditions, PoolHistory
from app.learning.pool_model import REFERENCE_OUTDOOR_C

_HALF_LIFE_H = 5 * 24
# The intake and its three slopes, as shares of the rated power: the prior, and how sure it is.
_INTAKE_PRIOR = np.array([0.6, 0.012, 0.06, 0.0])
_INTAKE_SPREAD = np.array([0.2, 0.012, 0.06, 0.15])
_INTAKE_ERROR = 0.15
_FLOOR_PRIOR = 0.04


@dataclass(frozen=True)
class PowerLimits:
    """Of the mean house."""

    intake_kw: float  # at the reference outdoor temperature, with the house at its target
    intake_outdoor_kw_k: float  # how much less it takes for each kelvin more
    intake_slow_kw_k: float
    intake_fast_kw_k: float
    floor_kw: Floats  # by local hour
    hot_water_kw: Floats

    def intake_at(self, outdoor_c: Floats) -> Floats:
        return self.intake_kw + self.intake_outdoor_kw_k * (REFERENCE_OUTDOOR_C - outdoor_c)


def new_evidence() -> Arrays:
    """Weighted sums: a regression's cross products, and a total and its weight for each hour."""
    return {
        "intake_sums": np.zeros((5, 5)),
        "floor_sums": np.zeros((2, 24)),
        "hot_water_sums": np.zeros((2, 24)),
    }


def count(evidence: Arrays, history: PoolHistory, conditions: Conditions, fast_k: Floats) -> None:
    """Add finished quarter-hours. Only a mostly released pool shows its intake, a mostly blocked one its floor."""
    known = ~np.isnan(history.power_kw + history.indoor_k + history.released_share)
    released, hour, fast_k = (
        np.clip(history.released_share[known], 0.0, 1.0),
        conditions.hour[known],
        fast_k[known],
    )
    for name in new_evidence():
        evidence[name] *= 0.5 ** (known.sum() * QUARTER_H / _HALF_LIFE_H)

    rows = np.array(
        [
            np.ones(len(released)),
            REFERENCE_OUTDOOR_C - conditions.outdoor_c[known],
            fast_k - history.indoor_k[known],
            -fast_k,
            history.power_kw[known] / np.maximum(released, 0.1),
        ]
    )
    evidence["intake_sums"] += (rows * released**6) @ rows.T
    for name, values_kw, weight in (
        ("floor_sums", history.forced_kw[known], (1 - released) ** 6),
        ("hot_water_sums", history.hot_water_kw[known], np.ones(len(hour))),
    ):
        evidence[name] += [np.bincount(hour, weight * values_kw, 24), np.bincount(hour, weight, 24)]


def estimate(evidence: Arrays, mean_rated_kw: float) -> PowerLimits:
    sums, sureness = evidence["intake_sums"], (_INTAKE_ERROR / _INTAKE_SPREAD) ** 2
    intake_kw, outdoor, slow, fast = np.linalg.solve(
        sums[:4, :4] + np.diag(sureness), sums[:4, 4] + sureness * _INTAKE_PRIOR * mean_rated_kw
    ).tolist()

    def by_hour(name: str, prior_kw: float) -> Floats:
        total_kw, weight = evidence[name]
        return (total_kw + (total_kw.sum() + prior_kw) / (weight.sum() + 1)) / (weight + 1)

    floor_kw = by_hour("floor_sums", _FLOOR_PRIOR * mean_rated_kw)
    return PowerLimits(intake_kw, outdoor, max(slow, 0.0), fast, floor_kw, by_hour("hot_water_sums", 0.0))
