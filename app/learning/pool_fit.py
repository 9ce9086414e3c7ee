"""Fit the lumped model to a pool's history, and score a model on days that it has not seen.

Both use the error of predictions 1 to 24 hours ahead, since plans depend on those. One-step errors are mostly
sensor noise, and in closed loop they would identify the controller rather than the houses.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.timegrid import QUARTER_H
from app.learning.pool_history import Conditions, PoolHistory, interpolate
from app.learning.pool_model import DAILY_BASIS, PoolModel, lag

_LEADS = np.array([4, 12, 24, 48, 96])  # quarter-hours
_SETTLING = 12  # quarter-hours before the fast state is known
_HALF_LIFE_DAYS = 14.0
_TIME_CONSTANTS_H = 33.0 * 1.2 ** np.arange(-8, 12)
_FAST_TIME_CONSTANTS_H = (0.5, 1.0, 1.5, 2.5, 4.0)
_COP_SLOPES_PER_K = (0.0, 0.0075, 0.015, 0.0225, 0.03, 0.04)
# A prediction errs by about 0.2 K, and about ten overlap and share each error: 0.2 K * sqrt(10).
_ERROR_K = 0.6


class Record(NamedTuple):
    history: PoolHistory
    conditions: Conditions
    target_c: float


@dataclass(frozen=True)
class Predictions:
    """Pairs of quarter-hours to predict from and to."""

    origin: Ints
    end: Ints

    def __len__(self) -> int:
        return len(self.origin)

    def change(self, values: Floats, time_constant_h: float) -> Floats:
        """Return what is new at each end: the value there, less what is left of the origin's."""
        retention = np.exp(-(self.end - self.origin) * QUARTER_H / time_constant_h)
        return values[self.end] - (retention * values[self.origin].T).T


def predictions(history: PoolHistory, first: int, last: int, every: int) -> Predictions:
    """Return those between two quarter-hours that have a temperature at each end and power in between."""
    origin = np.repeat(np.arange(last - 1, max(first, _SETTLING) - 1, -every), len(_LEADS))
    end = origin + np.resize(_LEADS, len(origin))
    origin, end = origin[end < last], end[end < last]
    missing = np.cumsum(np.isnan(history.power_kw))
    usable = missing[end] - missing[origin - _SETTLING] <= 0.1 * (end - origin)
    usable &= ~np.isnan(history.indoor_k[origin] + history.indoor_k[end])
    return Predictions(origin[usable], end[usable])


def rmse_k(model: PoolModel, record: Record, tests: Predictions) -> float:
    history, conditions, target_c = record
    slow_k, fast_k = model.respond(history.heating_kw, conditions, target_c)
    error_k = tests.change(history.indoor_k - slow_k - fast_k, model.time_constant_h)
    return float(np.sqrt(np.mean(error_k**2)))


def fit_dynamics(prior: PoolModel, start: PoolModel, record: Record, on: Predictions) -> PoolModel:
    """Return `start` with the most likely dynamics, given `prior`.

    With the two time constants and the COP's slope fixed, the rest is a ridge regression. Those three are
    found by a local search on their grids, from `start`.
    """
    history, conditions, target_c = record
    heating_kw = interpolate(history.heating_kw, 0.0)
    weight = 0.5 ** ((on.end.max() - on.end) * QUARTER_H / 24 / _HALF_LIFE_DAYS / 2) / _ERROR_K
    mean = np.array(
        [prior.resistance_k_kw, prior.solar_k_per_kw_m2, *prior.daily_gains_k, prior.fast_k_kw, 0.0]
    )
    spread = np.array([0.6 * mean[0], 10.0, 3.0, 1.5, 1.5, 1.5, 1.5, 3 * prior.fast_k_kw, 1.5])

    def regress(time_constant_h: float, fast_h: float, slope_per_k: float) -> tuple[float, PoolModel]:
        model = replace(
            start, time_constant_h=time_constant_h, fast_time_constant_h=fast_h, cop_slope_per_k=slope_per_k
        )
        heat_and_sun = np.column_stack(
            [heating_kw * model.efficiency(conditions.outdoor_c), conditions.solar_kw_m2]
        )
        slow_inputs = np.column_stack(
            [conditions.outdoor_c - target_c, heat_and_sun, DAILY_BASIS[conditions.hour]]
        )
        slow = lag(slow_inputs, time_constant_h)
        columns = np.column_stack([history.indoor_k - slow[:, 0], slow[:, 1:], lag(heat_and_sun, fast_h)])
        columns = on.change(columns, time_constant_h) * weight[:, None]
        inputs, unexplained = columns[:, 1:] * spread, columns[:, 0] - columns[:, 1:] @ mean
        shift = np.linalg.solve(inputs.T @ inputs + np.eye(len(mean)), inputs.T @ unexplained)
        loss = np.sum((unexplained - inputs @ shift) ** 2) + shift @ shift
        loss += (np.log(time_constant_h / prior.time_constant_h) / 0.6) ** 2
        loss += ((slope_per_k - prior.cop_slope_per_k) / 0.01) ** 2
        resistance, solar, *daily, fast, fast_solar = (mean + shift * spread).tolist()
        # Reject a fit in which heating cools the house, at once or in the steady state.
        if resistance < 0.1 * mean[0] or resistance / time_constant_h + fast / fast_h < 0:
            loss = np.inf
        return float(loss), replace(
            model,
            resistance_k_kw=resistance,
            solar_k_per_kw_m2=solar,
            daily_gains_k=daily,
            fast_k_kw=fast,
            fast_solar_k_per_kw_m2=fast_solar,
        )

    grids = [np.asarray(grid) for grid in (_TIME_CONSTANTS_H, _FAST_TIME_CONSTANTS_H, _COP_SLOPES_PER_K)]
    values = (start.time_constant_h, start.fast_time_constant_h, start.cop_slope_per_k)
    here = tuple(int(np.abs(grid - value).argmin()) for grid, value in zip(grids, values, strict=True))
    tried: dict[tuple[int, ...], tuple[float, PoolModel]] = {}
    while True:
        moves = [(*here[:axis], here[axis] + by, *here[axis + 1 :]) for axis in range(3) for by in (0, -1, 1)]
        for point in moves:
            if point not in tried and all(0 <= i < len(grid) for i, grid in zip(point, grids, strict=True)):
                tried[point] = regress(*(float(grid[i]) for i, grid in zip(point, grids, strict=True)))
        best = min(tried, key=lambda point: tried[point][0])
        if best == here:
            loss, model = tried[here]
            return model if np.isfinite(loss) else start
        here = best
