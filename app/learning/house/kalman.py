"""The Kalman filter of a house, and its likelihood (Albano et al. 2022, eq. 6) with derivatives."""

from typing import NamedTuple

import numpy as np
from numba import njit

from app.core.arrays import Floats, Ints

Triple = tuple[float, float, float]

_SETTLED = 1e-10  # the covariance is left alone once a step changes it by less than this share
_START_K2 = 4.0  # the hidden states' variance at the start, and after a gap in the inputs


class Systems(NamedTuple):
    """Discrete models, as arrays of (rows, variants, ...). The first input is the heat."""

    transition: Floats
    response: Floats
    noise_k2: Floats
    sensor_k2: Floats
    start: Floats  # the states at a start, from the indoor temperature and then the inputs


class Observed(NamedTuple):
    indoor_c: Floats  # (houses, steps); NaN where unknown
    inputs: Floats  # (houses, steps, inputs); the heat is NaN where any is unknown


@njit(cache=True, inline="always")
def _row(matrix: Floats, row: int) -> Triple:
    return matrix[row, 0], matrix[row, 1], matrix[row, 2]


@njit(cache=True, inline="always")
def _dot(left: Triple, right: Triple) -> float:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _filter(
    systems: Systems, row: int, variant: int, indoor_c: Floats, inputs: Floats, out: Floats
) -> tuple[Triple, int]:
    """Fill `out` with each prediction's error and inverse variance, or 0. Return the last states and step."""
    transition, response = systems.transition[row, variant], systems.response[row, variant]
    noise, start = systems.noise_k2[row, variant], systems.start[row, variant]
    sensor_k2 = systems.sensor_k2[row, variant]
    a0, a1, a2 = _row(transition, 0), _row(transition, 1), _row(transition, 2)
    x0 = x1 = x2 = p00 = p01 = p02 = p11 = p12 = p22 = gain0 = gain1 = gain2 = weight = 0.0
    last, last_step = (0.0, 0.0, 0.0), -1
    is_running = is_settled = False
    for step in range(len(indoor_c)):
        measured_c, has_inputs = indoor_c[step], not np.isnan(inputs[step, 0])
        out[0, step] = out[1, step] = 0.0
        before = p00, p11, p22
        if np.isnan(measured_c):
            is_settled = False
        elif is_running:
            error_k = measured_c - x0
            if not is_settled:
                weight = 1 / (p00 + sensor_k2)
                gain0, gain1, gain2 = p00 * weight, p01 * weight, p02 * weight
                p11, p12, p22 = p11 - gain1 * p01, p12 - gain1 * p02, p22 - gain2 * p02
                p00, p01, p02 = gain0 * sensor_k2, gain1 * sensor_k2, gain2 * sensor_k2
            x0, x1, x2 = x0 + gain0 * error_k, x1 + gain1 * error_k, x2 + gain2 * error_k
            out[0, step], out[1, step] = error_k, weight
        elif has_inputs:
            x0, x1, x2 = measured_c, start[1, 0] * measured_c, start[2, 0] * measured_c
            for column in range(inputs.shape[1]):
                x1 += start[1, column + 1] * inputs[step, column]
                x2 += start[2, column + 1] * inputs[step, column]
            p00, p01, p02, p11, p12, p22 = sensor_k2, 0.0, 0.0, _START_K2, 0.0, _START_K2
            is_running, is_settled = True, False
        if not is_running:
            continue
        last, last_step = (x0, x1, x2), step
        if not has_inputs:
            is_running = False
            continue
        x0 = x1 = x2 = 0.0
        for column in range(inputs.shape[1]):
            value = inputs[step, column]
            x0, x1 = x0 + response[0, column] * value, x1 + response[1, column] * value
            x2 += response[2, column] * value
        x0, x1, x2 = x0 + _dot(a0, last), x1 + _dot(a1, last), x2 + _dot(a2, last)
        if not is_settled:
            c0, c1, c2 = (p00, p01, p02), (p01, p11, p12), (p02, p12, p22)
            m0 = _dot(a0, c0), _dot(a0, c1), _dot(a0, c2)
            m1 = _dot(a1, c0), _dot(a1, c1), _dot(a1, c2)
            m2 = _dot(a2, c0), _dot(a2, c1), _dot(a2, c2)
            p00, p01, p02 = _dot(m0, a0) + noise[0, 0], _dot(m0, a1) + noise[0, 1], _dot(m0, a2) + noise[0, 2]
            p11, p12, p22 = _dot(m1, a1) + noise[1, 1], _dot(m1, a2) + noise[1, 2], _dot(m2, a2) + noise[2, 2]
            change = abs(p00 - before[0]) + abs(p11 - before[1]) + abs(p22 - before[2])
            is_settled = out[1, step] > 0 and change < _SETTLED * p00
    return last, last_step


@njit(cache=True, nogil=True)
def run(systems: Systems, observed: Observed) -> tuple[Floats, Ints]:
    """Return each house's states at the last step that its filter reaches, and that step."""
    houses, steps = observed.indoor_c.shape
    last_c, last_step, unused = np.zeros((houses, 3)), np.zeros(houses, np.int64), np.zeros((2, steps))
    for row in range(houses):
        last, last_step[row] = _filter(
            systems, row, np.int64(0), observed.indoor_c[row], observed.inputs[row], unused
        )
        last_c[row, 0], last_c[row, 1], last_c[row, 2] = last
    return last_c, last_step


@njit(cache=True, nogil=True, error_model="numpy")
def score(
    systems: Systems, observed: Observed, house: Ints, nudge: float, block_steps: int
) -> tuple[Floats, Floats, Floats]:
    """Return each row's negative log-likelihood, its gradient by blocks of time, and Fisher's information.

    Variant 0 is the model itself, and variant i has unknown i - 1 nudged.
    """
    rows, unknowns = len(house), systems.sensor_k2.shape[1] - 1
    steps = observed.indoor_c.shape[1]
    cost = np.zeros(rows)
    gradients = np.zeros((rows, unknowns, steps // block_steps + 1))
    information = np.zeros((rows, unknowns, unknowns))
    base, nudged, root = np.zeros((2, steps)), np.zeros((2, steps)), np.zeros(steps)
    slopes = np.zeros((unknowns, 2 * steps))
    for row in range(rows):
        indoor_c, inputs = observed.indoor_c[house[row]], observed.inputs[house[row]]
        for variant in range(unknowns + 1):
            _filter(systems, row, variant, indoor_c, inputs, nudged if variant else base)
            for step in range(steps):
                error_k, weight = base[0, step], base[1, step]
                if variant == 0:
                    root[step] = np.sqrt(weight)
                    cost[row] += (error_k**2 * weight - np.log(weight)) / 2 if weight != 0 else 0.0
                    continue
                of_error = (nudged[0, step] - error_k) * root[step] / nudge
                of_weight = (nudged[1, step] / weight - 1) / nudge if weight != 0 else 0.0
                slopes[variant - 1, step], slopes[variant - 1, steps + step] = of_error, of_weight * 0.5**0.5
                gradient = of_error * error_k * root[step] + of_weight * (error_k**2 * weight - 1) / 2
                gradients[row, variant - 1, step // block_steps] += gradient
        np.dot(slopes, slopes.T, information[row])
    return cost, gradients, information
