"""Maximum likelihood for many houses at once (Albano et al. 2022, eq. 7), by damped Fisher scoring."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.learning.house import kalman
from app.learning.house.kalman import Observed
from app.learning.house.model import SUN_K
from app.learning.house.unknowns import prior_of, systems_at

# In the prior's standard deviations.
_NUDGE, _LONGEST_MOVE, _FARTHEST = 1e-5, 0.7, 6.0
_MOST_ROUNDS, _CONVERGED = 80, 0.02  # in log-likelihood, where one standard error is 0.5
_BLOCK_H = 24.0


class Estimates(NamedTuple):
    states: Ints
    unknowns: Floats
    covariance: Floats
    cost: Floats  # the negative logarithm of likelihood times prior

    def take(self, rows: Ints) -> "Estimates":
        return Estimates._make(column[rows] for column in self)

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))


class _Point(NamedTuple):
    at: Floats  # in the prior's standard deviations from its mean, as are the derivatives
    cost: Floats
    daily_gradients: Floats
    information: Floats


def estimate(observed: Observed, step_h: float, house: Ints, states: Ints, start: Floats) -> Estimates:
    """Fit a model of `states[i]` states to the house `house[i]`. A `start` of NaN is the prior's mean."""
    mean, spread, is_free = prior_of(observed, house, states)
    identity, block_steps = np.eye(mean.shape[1]), max(round(_BLOCK_H / step_h), 1)
    nudges = _NUDGE * np.vstack([0 * identity[0], identity])
    lowest = np.full(mean.shape, -_FARTHEST)
    lowest[:, SUN_K] = -mean[:, SUN_K] / spread[:, SUN_K]  # the sun does not cool

    def evaluate(rows: Ints, at: Floats) -> _Point:
        at, free = np.clip(at, lowest[rows], _FARTHEST), is_free[rows, :, None]
        variants = mean[rows, None] + spread[rows, None] * (at[:, None] + nudges)
        systems = systems_at(variants, states[rows], step_h)
        cost, gradients, information = kalman.score(systems, observed, house[rows], _NUDGE, block_steps)
        is_sound = np.isfinite(cost) & (np.abs(information) < 1e13).all(axis=(1, 2))
        free = free & is_sound[:, None, None]
        cost = np.where(is_sound, cost + (at**2).sum(axis=1) / 2, np.inf)
        return _Point(
            at, cost, np.where(free, gradients, 0), np.where(free & free.mT, information, 0) + identity
        )

    rows, damping = np.arange(len(house)), np.ones(len(house))
    best = evaluate(rows, np.nan_to_num((start - mean) / spread) * is_free)
    for _ in range(_MOST_ROUNDS):
        gradient = (best.daily_gradients[rows].sum(axis=2) + best.at[rows])[:, :, None]
        is_pinned = (best.at[rows] <= lowest[rows])[:, :, None] & (gradient > 0)
        damped = best.information[rows] + (damping[rows, None, None] + 1e15 * is_pinned) * identity
        move = -np.linalg.solve(damped, gradient)[:, :, 0]
        goes_on = -(move * gradient[:, :, 0]).sum(axis=1) / 2 > _CONVERGED
        rows, move = rows[goes_on], move[goes_on]
        if len(rows) == 0:
            break
        move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1.0)
        trial = evaluate(rows, best.at[rows] + move)
        is_better = trial.cost < best.cost[rows]
        for kept, tried in zip(best, trial, strict=True):
            kept[rows[is_better]] = tried[is_better]
        damping[rows] = np.where(is_better, damping[rows] / 3, np.maximum(damping[rows], 0.5) * 6)
    covariance = _covariance(best, is_free) * spread[:, None, :] * spread[:, :, None]
    return Estimates(states, mean + spread * best.at, covariance, best.cost)


def _covariance(best: _Point, is_free: Bools) -> Floats:
    """Return the inverse of the information, widened where the days disagree more than the model allows.

    That is the sandwich estimator with a day as a block, but never narrower than Fisher's.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(best.information))
    daily = whiten @ best.daily_gradients
    excess, axes = np.linalg.eigh(daily @ daily.mT)
    root = whiten.mT @ (axes * np.sqrt(np.maximum(excess, 1.0))[:, None, :]) * is_free[:, :, None]
    return root @ root.mT
