"""Maximum likelihood for many houses at once (Albano et al. 2022, eq. 7), by damped Fisher scoring.

A wide prior holds what the data say nothing of, such as the sun's share in a dark week.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.learning.house import kalman
from app.learning.house.kalman import Observed, Systems
from app.learning.house.model import (
    COORDINATES,
    COUPLING,
    ENVELOPE,
    HEAT_KW,
    HEATER,
    INDOOR_H,
    LAG_H,
    LOSS,
    OUTDOOR_C,
    discretise,
    parameters_at,
)

# The unknowns: the model's coordinates, the logarithms of four noises, and one for each other room.
NOISES, SENSOR_NOISE, NEIGHBOURS = slice(COORDINATES, COORDINATES + 3), COORDINATES + 3, COORDINATES + 4
OWN_INPUTS = 4  # any further ones are the other rooms' temperatures, less the outdoor temperature

# For each unknown: the prior's mean and standard deviation, and the fewest states that have it.
_PRIOR = np.array(
    [
        (0.0, 2.0, 1),  # the heat loss, around the record's own heat balance
        (np.log(10.0), 1.5, 1),
        (np.log(30.0), 1.5, 2),
        (np.log(5.0), 1.5, 2),
        (np.log(0.5), 1.5, 2),
        (np.log(1.5), 1.5, 3),
        (np.log(1.0), 1.5, 3),
        (10.0, 20.0, 1),
        (2.0, 2.0, 1),  # the occupants' gains, in K
        (np.log(0.1), 1.5, 1),
        (np.log(0.1), 1.5, 2),
        (np.log(0.3), 1.5, 3),
        (np.log(0.05), 1.5, 1),
    ]
)
_NEIGHBOUR_PRIOR = (np.log(0.3), 2.0, 1)
_LEAST_SENSOR_NOISE_K = 0.005
_NUDGE, _LONGEST_MOVE, _FARTHEST = 1e-5, 0.7, 6.0  # the last two in the prior's standard deviations
_MOST_ROUNDS, _CONVERGED = 80, 0.01  # in log-likelihood; one standard error is 0.5
_BLOCK_H = 24.0


class Estimates(NamedTuple):
    states: Ints
    unknowns: Floats
    covariance: Floats
    cost: Floats  # the negative logarithm of likelihood times prior
    last_c: Floats  # the states at the last step that the filter reached

    def take(self, rows: Ints) -> "Estimates":
        return Estimates(*(column[rows] for column in self))


def estimate(observed: Observed, step_h: float, house: Ints, states: Ints) -> Estimates:
    """Fit a model of `states[i]` states to the house `house[i]`. No row affects another."""
    prior = np.vstack([_PRIOR, *[_NEIGHBOUR_PRIOR] * (observed.inputs.shape[2] - OWN_INPUTS)])
    mean, spread = np.tile(prior[:, 0], (len(house), 1)), prior[:, 1]
    is_free = states[:, None] >= prior[:, 2]
    mean[:, LOSS] = np.log(_balance_kw_k(observed))[house]
    mean[states == 1, INDOOR_H] = np.log(30.0)
    identity = np.eye(len(spread))

    def evaluate(rows: Ints, at: Floats) -> list[Floats]:
        """`at` and the derivatives are in the prior's standard deviations."""
        variants = mean[rows, None] + spread * (
            at[:, None] + _NUDGE * np.eye(len(spread) + 1, len(spread), -1)
        )
        systems = systems_at(variants, states[rows], step_h)
        block_steps = max(round(_BLOCK_H / step_h), 1)
        cost, gradients, information, last_c = kalman.score(
            systems, observed, house[rows], _NUDGE, block_steps
        )
        free = is_free[rows, :, None]
        cost = np.where(np.isfinite(information).all(axis=(1, 2)), cost + (at**2).sum(axis=1) / 2, np.inf)
        return [
            at,
            cost,
            np.nan_to_num(gradients) * free,
            np.nan_to_num(information) * free * free.mT + identity,
            last_c,
        ]

    rows = np.arange(len(house))
    best = at, cost, gradients, information, last_c = evaluate(rows, np.zeros_like(mean))
    damping = np.full(len(house), 1.0)
    for _ in range(_MOST_ROUNDS):
        gradient = (gradients[rows].sum(axis=2) + at[rows])[:, :, None]
        promise = (gradient * np.linalg.solve(information[rows], gradient)).sum(axis=(1, 2)) / 2
        goes_on = (promise > _CONVERGED) & (damping[rows] < 1e8)
        rows, gradient = rows[goes_on], gradient[goes_on]
        if len(rows) == 0:
            break
        move = -np.linalg.solve(information[rows] + damping[rows, None, None] * identity, gradient)[:, :, 0]
        move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1.0)
        trial = evaluate(rows, np.clip(at[rows] + move, -_FARTHEST, _FARTHEST))
        is_better = trial[1] < cost[rows]
        for kept, tried in zip(best, trial, strict=True):
            kept[rows[is_better]] = tried[is_better]
        damping[rows] = np.where(is_better, damping[rows] / 3, np.maximum(damping[rows], 0.5) * 6)
    covariance = _covariance(gradients, information, is_free) * spread * spread[:, None]
    return Estimates(states, mean + spread * at, covariance, cost, last_c)


def systems_at(unknowns: Floats, states: Ints, step_h: float) -> Systems:
    """Return the discrete models for unknowns of (rows, variants, unknowns)."""
    rows, variants, _ = unknowns.shape
    flat = unknowns.reshape(rows * variants, -1)
    parameters = parameters_at(flat[:, :COORDINATES], states.repeat(variants))
    transition, response, noise_k2 = discretise(parameters, np.exp(flat[:, NOISES]), step_h)
    shares = neighbour_shares(flat)[:, None, :]
    response = np.concatenate([response, response[:, :, OUTDOOR_C, None] * shares], axis=2)
    # The hidden states start as if the inputs had long been what they are.
    start = np.zeros((len(flat), 3, 1 + response.shape[2]))
    outward = 1 / (1 + np.exp(flat[:, COUPLING]))
    start[:, ENVELOPE, 0], start[:, ENVELOPE, 1 + OUTDOOR_C] = 1 - outward, outward
    start[:, ENVELOPE, 1 + OWN_INPUTS :] = outward[:, None] * shares[:, 0]
    start[:, HEATER, 0] = 1.0
    start[:, HEATER, 1 + HEAT_KW] = np.exp(flat[:, LAG_H] - flat[:, LOSS] - flat[:, LAG_H - 1])
    arrays = transition, response, noise_k2, sensor_noise_k(flat) ** 2, start
    return Systems(*(np.ascontiguousarray(each).reshape(rows, variants, *each.shape[1:]) for each in arrays))


def neighbour_shares(unknowns: Floats) -> Floats:
    """Return the share of a room's heat loss that goes to each other room (eq. 2). The rest goes outdoors."""
    weights = np.exp(unknowns[..., NEIGHBOURS:])
    return weights / (1 + weights.sum(axis=-1, keepdims=True))


def sensor_noise_k(unknowns: Floats) -> Floats:
    return np.hypot(np.exp(unknowns[:, SENSOR_NOISE]), _LEAST_SENSOR_NOISE_K)


def _balance_kw_k(observed: Observed) -> Floats:
    """Return the mean heat over the mean rise in temperature, which is where the search starts."""
    heat_kw, rise_k = observed.inputs[:, :, HEAT_KW], observed.indoor_c - observed.inputs[:, :, OUTDOOR_C]
    known = ~np.isnan(heat_kw + rise_k)
    mean_kw, mean_k = (
        each.sum(axis=1, where=known) / known.sum(axis=1).clip(1) for each in (heat_kw, rise_k)
    )
    return np.maximum(mean_kw, 1e-4) / np.maximum(mean_k - 2.0, 3.0)


def _covariance(gradients: Floats, information: Floats, is_free: Bools) -> Floats:
    """Return the inverse of the information, widened where the days disagree more than the model allows.

    That is the sandwich estimator with a day as a block, but never narrower than Fisher's.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(information))
    daily = whiten @ gradients
    excess, axes = np.linalg.eigh(daily @ daily.mT)
    root = whiten.mT @ (axes * np.sqrt(np.maximum(excess, 1.0))[:, None, :]) * is_free[:, :, None]
    return root @ root.mT
