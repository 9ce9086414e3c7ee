"""The unknowns of a fit, their prior, and the Kalman filter's matrices for any values of them.

The prior is an assumption, and wide. It fixes what the data cannot, such as solar gain in a dark week.
"""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.learning.house import model
from app.learning.house.kalman import Observed, Systems
from app.learning.house.model import COORDINATES, ENVELOPE, HEAT_KW, HEATER, LOSS, OUTDOOR_C, HouseModels

# The unknowns: the model's coordinates, the logarithms of four noises, and one for each other room.
NOISES, SENSOR_NOISE, NEIGHBOURS = slice(COORDINATES, COORDINATES + 3), COORDINATES + 3, COORDINATES + 4
OWN_INPUTS = 4  # any further ones are the other rooms' temperatures, less the outdoor temperature

# For each unknown: the prior's mean and standard deviation, and the fewest states that have it.
_PRIOR = [
    (np.nan, 2.0, 1),  # the heat loss lies around the record's own heat balance
    (np.log(10.0), 1.5, 1),
    (np.log(30.0), 1.5, 2),
    (np.log(5.0), 1.5, 2),
    (np.log(0.5), 1.5, 2),
    (np.log(1.5), 1.5, 3),
    (np.log(1.0), 1.5, 3),
    (15.0, 60.0, 1),
    (np.nan, np.nan, 1),  # the gains are a household's
    (np.log(0.1), 1.5, 1),
    (np.log(0.1), 1.5, 2),
    (np.log(0.3), 1.5, 3),
    (np.log(0.05), 1.5, 1),
]
_NEIGHBOUR_PRIOR = (np.log(0.3), 2.0, 1)
_HOUSEHOLD_KW, _MOST_GAINS_K, _THERMOMETER_OFFSET_K = 0.4, 2.0, 0.6
_LEAST_SENSOR_NOISE_K = 0.005


def prior_of(observed: Observed, house: Ints, states: Ints) -> tuple[Floats, Floats, Bools]:
    """Return each row's means and standard deviations, and which unknowns its model has."""
    table = np.array(_PRIOR + [_NEIGHBOUR_PRIOR] * (observed.inputs.shape[2] - OWN_INPUTS))
    mean, spread, least_states = (np.tile(column, (len(house), 1)) for column in table.T)
    balance_kw_k = _balance_kw_k(observed)[house]
    mean[:, LOSS] = np.log(balance_kw_k)
    mean[states == 1, model.INDOOR_H] = np.log(30.0)
    mean[:, model.GAINS_K] = gains_k = np.minimum(_HOUSEHOLD_KW / balance_kw_k, _MOST_GAINS_K)
    spread[:, model.GAINS_K] = np.hypot(gains_k, _THERMOMETER_OFFSET_K)
    return mean, spread, states[:, None] >= least_states


def unknowns_of(models: HouseModels) -> Floats:
    own_k = np.sqrt(np.maximum(models.sensor_noise_k**2 - _LEAST_SENSOR_NOISE_K**2, 0.0))
    noises = np.column_stack([models.noise_k_sqrt_h, own_k])
    return np.hstack([models.coordinates, np.log(np.maximum(noises, 1e-9))])


def sensor_noise_k(unknowns: Floats) -> Floats:
    return np.hypot(np.exp(unknowns[:, SENSOR_NOISE]), _LEAST_SENSOR_NOISE_K)


def neighbour_shares(unknowns: Floats) -> Floats:
    """Return the share of a room's heat loss that goes to each other room (eq. 2). The rest goes outdoors."""
    weights = np.exp(unknowns[..., NEIGHBOURS:])
    return weights / (1 + weights.sum(axis=-1, keepdims=True))


def systems_at(unknowns: Floats, states: Ints, step_h: float) -> Systems:
    """Return the discrete models for unknowns of (rows, variants, unknowns)."""
    rows, variants, _ = unknowns.shape
    flat = unknowns.reshape(rows * variants, -1)
    parameters = model.parameters_at(flat[:, :COORDINATES], states.repeat(variants))
    transition, response, noise_k2 = model.discretise(parameters, np.exp(flat[:, NOISES]), step_h)
    shares = neighbour_shares(flat)
    response = np.concatenate([response, response[:, :, OUTDOOR_C, None] * shares[:, None, :]], axis=2)
    # The hidden states start as if the inputs had long been what they are.
    start = np.zeros((len(flat), 3, 1 + response.shape[2]))
    outward = 1 / (1 + np.exp(flat[:, model.COUPLING]))
    start[:, ENVELOPE, 0], start[:, ENVELOPE, 1 + OUTDOOR_C] = 1 - outward, outward
    start[:, ENVELOPE, 1 + OWN_INPUTS :] = outward[:, None] * shares
    start[:, HEATER, 0] = 1.0
    start[:, HEATER, 1 + HEAT_KW] = np.exp(flat[:, model.LAG_H] - flat[:, LOSS] - flat[:, model.HEATER_H])
    arrays = transition, response, noise_k2, sensor_noise_k(flat) ** 2, start
    return Systems(*(np.ascontiguousarray(each).reshape(rows, variants, *each.shape[1:]) for each in arrays))


def _balance_kw_k(observed: Observed) -> Floats:
    """Return the mean heat over the mean rise in temperature."""
    heat_kw, rise_k = observed.inputs[:, :, HEAT_KW], observed.indoor_c - observed.inputs[:, :, OUTDOOR_C]
    known = ~np.isnan(heat_kw + rise_k)
    mean_kw, mean_k = (
        each.sum(axis=1, where=known) / known.sum(axis=1).clip(1) for each in (heat_kw, rise_k)
    )
    return np.maximum(mean_kw, 1e-4) / np.maximum(mean_k - _MOST_GAINS_K, 3.0)
