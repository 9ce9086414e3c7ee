"""The minimum and maximum power of a pool of relays (Biegel et al. 2013, eq. 4).

The paper uses zero and the rated power. But a blocked pool still heats its water and its coldest houses, and
a released one takes only what heating curves and thermostats ask for. So both limits are learned as the pool
runs: for any hour from the mean temperature, and for the next hour from a census of the devices' states. The
priors and weights were tuned on back-tests of the simulated fleet.
"""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Arrays
from app.core.timegrid import HOUR_S, QUARTER_H
from app.learning.pool_history import Conditions, PoolHistory
from app.learning.pool_model import DAILY_BASIS, REFERENCE_OUTDOOR_C

_HALF_LIFE_H = 6 * 24
_CENSUS_HOURS = 4
_NO_HEATING_C = 17.0  # above this outdoor temperature, demand limits the power, not the pumps' capacity


@dataclass(frozen=True)
class _Regression:
    """A ridge regression on running sums. Power is a share of the rated power."""

    name: str
    prior: tuple[float, ...]
    spread: tuple[float, ...]  # the prior's standard deviations
    error: float

    def new_sums(self) -> Arrays:
        return {self.name: np.zeros((len(self.prior), len(self.prior) + 1))}

    def count(self, evidence: Arrays, inputs: Floats, outcome: Floats, weight: Floats, hours: float) -> None:
        evidence[self.name] *= 0.5 ** (hours / _HALF_LIFE_H)
        evidence[self.name] += (inputs.T * weight) @ np.column_stack([inputs, outcome])

    def solve(self, evidence: Arrays) -> Floats:
        sums, precision = evidence[self.name], (self.error / np.array(self.spread)) ** 2
        return np.linalg.solve(sums[:, :-1] + np.diag(precision), sums[:, -1] + precision * self.prior)


_KNEE_ABOVE_FLOOR_K = 1.2  # once the mean is this near the comfort floor, the coldest houses reach it
# Inputs: 1, the outdoor cold and the indoor warmth.
_MAX_POWER = _Regression("max_power_sums", (0.6, 0.02, -0.08), (0.2, 0.012, 0.05), 0.15)
# Inputs: how far the mean is under the knee, that times the outdoor cold, and the time of day.
_MIN_POWER = _Regression(
    "min_power_sums", (0.3, 0.02, 0.03, 0, 0, 0, 0), (0.15, 0.01, 0.04, *[0.02] * 4), 0.05
)
CENSUS_SIZE = 9
_FULL_COLUMN = 3 + 4  # of a kept census: the share of houses above their band
# Inputs: the limit that the mean temperature gives, 1, and the census of devices.
_NEXT_MAX_POWER = _Regression(
    "next_max_power_sums", (1, *[0] * (CENSUS_SIZE + 1)), (0.15, *[0.3] * (CENSUS_SIZE + 1)), 0.06
)
_NEXT_MIN_POWER = _Regression(
    "next_min_power_sums", (1, *[0] * (CENSUS_SIZE + 1)), (0.6, *[0.2] * (CENSUS_SIZE + 1)), 0.02
)


@dataclass(frozen=True)
class Limit:
    """A power limit of the mean house: `at_target_kw` by quarter-hour, plus `slope_kw_k` per K indoors."""

    at_target_kw: Floats
    slope_kw_k: float


def new_evidence() -> Arrays:
    sums = (
        _MAX_POWER.new_sums()
        | _MIN_POWER.new_sums()
        | _NEXT_MAX_POWER.new_sums()
        | _NEXT_MIN_POWER.new_sums()
    )
    return sums | {
        "hot_water_sums": np.zeros((2, 24)),
        "census_s": np.zeros(_CENSUS_HOURS, np.int64),
        "census": np.zeros((_CENSUS_HOURS, CENSUS_SIZE + 3)),
    }


def _max_power_inputs(conditions: Conditions, indoor_k: Floats) -> Floats:
    return np.column_stack([np.ones(len(indoor_k)), REFERENCE_OUTDOOR_C - conditions.outdoor_c, indoor_k])


def _min_power_inputs(conditions: Conditions, under_knee_k: Floats) -> Floats:
    cold_k = REFERENCE_OUTDOOR_C - conditions.outdoor_c
    return np.column_stack([under_knee_k, under_knee_k * cold_k, DAILY_BASIS[conditions.hour]])


def _outcomes(history: PoolHistory, mean_rated_kw: float) -> tuple[Floats, Floats, Floats]:
    """Return the share released, and the maximum and minimum power that each quarter-hour suggests."""
    released = np.clip(history.released_share, 0.0, 1.0)
    max_power = history.power_kw / np.maximum(released, 0.1) / mean_rated_kw
    return released, max_power, history.forced_kw / mean_rated_kw


def count(
    evidence: Arrays, history: PoolHistory, conditions: Conditions, mean_rated_kw: float, lower_band_k: float
) -> None:
    """Learn from finished quarter-hours: the maximum from mostly released ones, the minimum from blocked."""
    known = ~np.isnan(history.power_kw + history.indoor_k + history.released_share)
    released, max_power, min_power = (values[known] for values in _outcomes(history, mean_rated_kw))
    hours = known.sum() * QUARTER_H
    under_knee_k = np.clip(_KNEE_ABOVE_FLOOR_K - lower_band_k - history.indoor_k, 0.0, _KNEE_ABOVE_FLOOR_K)
    heating_season = np.clip((_NO_HEATING_C - conditions.outdoor_c[known]) / 4, 0.0, 1.0)
    _MAX_POWER.count(
        evidence,
        _max_power_inputs(conditions, history.indoor_k)[known],
        max_power,
        released**6 * heating_season,
        hours,
    )
    _MIN_POWER.count(
        evidence,
        _min_power_inputs(conditions, under_knee_k)[known],
        min_power,
        _blocked_weight(history)[known],
        hours,
    )
    evidence["hot_water_sums"] *= 0.5 ** (hours / _HALF_LIFE_H)
    hour = conditions.hour[known]
    evidence["hot_water_sums"] += [
        np.bincount(hour, history.hot_water_kw[known], 24),
        np.bincount(hour, None, 24),
    ]


def _blocked_weight(history: PoolHistory) -> Floats:
    """Return each quarter-hour's weight as evidence of the minimum power: near 1 if nearly all was forced.

    A mostly blocked pool always has some weight. Otherwise a minimum estimated too high would never be
    corrected, because no plan would go under it.
    """
    chosen_kw = np.maximum(history.power_kw - history.forced_kw, 0.0)
    nearly_all = 1 / (1 + (chosen_kw / np.maximum(0.5 * history.forced_kw, 0.02)) ** 2)
    return np.maximum(nearly_all, 0.3 * np.clip(1 - history.released_share, 0.0, 1.0) ** 5)


def max_power_limit(evidence: Arrays, ahead: Conditions, mean_rated_kw: float) -> Limit:
    gains = mean_rated_kw * _MAX_POWER.solve(evidence)
    return Limit(_max_power_inputs(ahead, np.zeros(len(ahead.hour))) @ gains, min(gains[2], 0.0))


def min_power_limits(
    evidence: Arrays, ahead: Conditions, mean_rated_kw: float, lower_band_k: float
) -> tuple[Floats, Limit]:
    """Return the minimum power of a warm pool, and that of one near its comfort floor. The higher holds."""
    gains = mean_rated_kw * _MIN_POWER.solve(evidence)
    warm_kw = DAILY_BASIS[ahead.hour] @ gains[2:]
    rise_kw_k = max(gains[0] + gains[1] * float(REFERENCE_OUTDOOR_C - ahead.outdoor_c[:144].mean()), 0.0)
    return warm_kw, Limit(warm_kw + rise_kw_k * (_KNEE_ABOVE_FLOOR_K - lower_band_k), -rise_kw_k)


def hot_water_kw(evidence: Arrays, ahead: Conditions) -> Floats:
    total_kw, weight = evidence["hot_water_sums"]
    return ((total_kw + total_kw.sum() / (weight.sum() + 1)) / (weight + 1))[ahead.hour]


def next_hour_kw(
    evidence: Arrays, census: Floats, lumped_kw: tuple[float, float], start_s: int, mean_rated_kw: float
) -> tuple[float, float]:
    """Return the maximum and minimum power of the hour from `start_s`, and keep its census to learn from."""
    max_power, min_power = np.array(lumped_kw) / mean_rated_kw
    if start_s % HOUR_S == 0:
        place = start_s // HOUR_S % _CENSUS_HOURS
        evidence["census_s"][place], evidence["census"][place] = start_s, [max_power, min_power, 1.0, *census]
    return (
        # Bound the estimate from below. No plan exceeds it, so one far too low would never be corrected.
        mean_rated_kw
        * max(float(_NEXT_MAX_POWER.solve(evidence) @ [max_power, 1.0, *census]), 0.6 * max_power),
        mean_rated_kw * float(_NEXT_MIN_POWER.solve(evidence) @ [min_power, 1.0, *census]),
    )


def count_censuses(
    evidence: Arrays, history: PoolHistory, start_s: int, end_s: int, mean_rated_kw: float
) -> None:
    """Learn from each kept census whose hour was over by `end_s`. `history` begins at `start_s`."""
    for place in np.flatnonzero((evidence["census_s"] >= start_s) & (evidence["census_s"] + HOUR_S <= end_s)):
        first = (evidence["census_s"][place] - start_s) // HOUR_S * 4
        hour, census = history.cut(slice(first, first + 4)), evidence["census"][place][None, :]
        released, max_power, min_power = (
            values.mean(keepdims=True) for values in _outcomes(hour, mean_rated_kw)
        )
        if np.isfinite(released + max_power + min_power).all():
            weight = released**8 * (1 - census[0, _FULL_COLUMN]) ** 2
            _NEXT_MAX_POWER.count(evidence, np.delete(census, 1, axis=1), max_power, weight, 1.0)
            _NEXT_MIN_POWER.count(
                evidence, census[:, 1:], min_power, _blocked_weight(hour).mean(keepdims=True), 1.0
            )
        evidence["census_s"][place] = 0
