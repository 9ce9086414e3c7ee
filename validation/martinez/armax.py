"""The ARMAX model of a pool's response to a broadcast signal (Martínez Gómez 2015, chapter 4).

An array holds a row for each experiment and a column for each ten-second step. A step's response is the
pool's power over its mean baseline during that step, as a share of its rated power (eq. 4.2). That is the
thesis's output one step later, so the input polynomials here start without a delay.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

from app.core.arrays import Floats

ORDER = 4  # of A, B1 and B2; C has the order 1 (eq. 4.17)
_LARGEST_C = 0.99


class Armax(NamedTuple):
    """The coefficients of eq. 4.8, without the leading 1 of A and C."""

    a: Floats
    b_signal: Floats
    b_draw: Floats
    c: float

    @property
    def is_stable(self) -> bool:
        return bool((np.abs(np.roots([1, *self.a])) < 1).all())

    def simulate(self, signal: Floats, draw: Floats) -> Floats:
        """Return the response from rest, with no noise."""
        a = [1, *self.a]
        return np.asarray(lfilter(self.b_signal, a, signal) + lfilter(self.b_draw, a, draw))

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return A, B1, B2 and K of eq. 4.18 in observer form, where the output is the first state."""
        transition = np.eye(ORDER, k=1)
        transition[:, 0] = -self.a
        return transition, self.b_signal, self.b_draw, self.c * np.eye(ORDER)[0] - self.a


def identify(response: Floats, signal: Floats, draw: Floats) -> Armax:
    """Minimise the prediction error over all experiments (eq. 4.13), each starting from rest.

    For a given C the other coefficients are a linear least-squares problem, so only C is searched for.
    """
    draw = np.broadcast_to(draw, response.shape)
    columns = np.array(
        [
            *(-_delayed(response, steps + 1) for steps in range(ORDER)),
            *(_delayed(series, steps) for series in (signal, draw) for steps in range(ORDER)),
            response,
        ]
    )

    def solve(c: float) -> tuple[Floats, float]:
        filtered = lfilter([1], [1, c], columns).reshape(len(columns), -1)
        moments = filtered @ filtered.T
        theta = np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1])[0]
        return theta, float(moments[-1, -1] - theta @ moments[:-1, -1])

    bounds = (-_LARGEST_C, _LARGEST_C)
    c = float(minimize_scalar(lambda c: solve(c)[1], bounds=bounds, options={"xatol": 1e-3}).x)
    a, b_signal, b_draw = solve(c)[0].reshape(3, ORDER)
    return Armax(a, b_signal, b_draw, c)


def fit_percent(response: Floats, modelled: Floats) -> Floats:
    """Return each experiment's fit (eq. 4.19): 100 is exact, and 0 no better than the response's mean."""
    spread = np.linalg.norm(response - response.mean(axis=-1, keepdims=True), axis=-1)
    return np.asarray(100 * (1 - np.linalg.norm(response - modelled, axis=-1) / spread))


def _delayed(series: Floats, steps: int) -> Floats:
    return np.pad(series, ((0, 0), (steps, 0)))[:, : series.shape[1]]
