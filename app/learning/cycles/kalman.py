"""Small Kalman filters, each kept as one matrix: the mean in its first row, the covariance under it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.kernels import inlined

Filter = NDArray[Any]
Terms = tuple[float, ...]  # as many as the filter has states


def new_filter(mean: Terms, deviation: Terms) -> Filter:
    return np.vstack([mean, np.diag(np.square(deviation))])


@inlined
def value(fit: Filter, terms: Terms) -> float:
    total = 0.0
    for j in range(len(terms)):
        total += fit[0, j] * terms[j]
    return total


@inlined
def _covariance_with(fit: Filter, j: int, terms: Terms) -> float:
    total = 0.0
    for k in range(len(terms)):
        total += fit[1 + j, k] * terms[k]
    return total


@inlined
def variance(fit: Filter, terms: Terms) -> float:
    total = 0.0
    for j in range(len(terms)):
        total += terms[j] * _covariance_with(fit, j, terms)
    return max(total, 0.0)


@inlined
def drift(fit: Filter, deviations: Terms) -> None:
    for j in range(len(deviations)):
        fit[1 + j, j] += deviations[j] ** 2


@inlined
def correct(fit: Filter, terms: Terms, measured: float, noise: float) -> None:
    """Take in one measurement of `value`, for three to five states. An outlier moves the mean little."""
    size, error = len(terms), measured - value(fit, terms)
    spread = max(variance(fit, terms) + noise**2, error**2 / 9)
    moves = (
        _covariance_with(fit, 0, terms),
        _covariance_with(fit, 1, terms),
        _covariance_with(fit, 2, terms),
        _covariance_with(fit, min(3, size - 1), terms),
        _covariance_with(fit, size - 1, terms),
    )
    weight = 1 / spread
    for j in range(size):
        fit[0, j] += moves[j] * error * weight
        for k in range(size):
            fit[1 + j, k] -= moves[j] * moves[k] * weight


@inlined
def advance_first(fit: Filter, terms: Terms) -> None:
    """Replace the first state by `value`, and leave the others."""
    mean, spread = value(fit, terms), variance(fit, terms)
    for j in range(1, len(terms)):
        fit[1, j] = fit[1 + j, 0] = _covariance_with(fit, j, terms)
    fit[0, 0], fit[1, 0] = mean, spread
