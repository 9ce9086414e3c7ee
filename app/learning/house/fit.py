"""From records to models: screen each house, fit one, two and three states, and keep what the data support."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.timegrid import HOUR_S
from app.learning.house.estimate import NOISES, Estimates, estimate, sensor_noise_k
from app.learning.house.kalman import Observed
from app.learning.house.model import COORDINATES, HEAT_KW, LOSS, HouseModels, HouseSeries, Status
from app.learning.house.screening import known_before, screen

ALL_ORDERS = (1, 2, 3)
WIDEST_ERROR = 0.3  # the standard error of the heat loss's logarithm, past which a model is of no use


def fit_houses(series: HouseSeries, orders: Sequence[int] = ALL_ORDERS) -> HouseModels:
    """Return a model for each row. It needs no start values, and no house affects another."""
    observed, status, hours = screen(series)
    models = replace(HouseModels.unknown(len(status)), status=status, hours=hours)
    rows = np.flatnonzero(models.identified)
    if len(rows) == 0:
        return models
    found = choose(observed, series.step_s / HOUR_S, rows, orders)
    models.status[rows] = np.where(is_certain(found), Status.IDENTIFIED, Status.TOO_UNCERTAIN)
    models.states[rows], models.coordinates[rows] = found.states, found.unknowns[:, :COORDINATES]
    models.covariance[rows] = found.covariance[:, :COORDINATES, :COORDINATES]
    has_state = np.arange(3) < found.states[:, None]
    models.noise_k_sqrt_h[rows] = np.exp(found.unknowns[:, NOISES]) * has_state
    models.sensor_noise_k[rows] = sensor_noise_k(found.unknowns)
    models.state_c[rows] = np.where(has_state, found.last_c, found.last_c[:, :1])
    models.state_s[rows] = series.start_s + np.rint(_last_step(observed)[rows] * series.step_s)
    return models


def choose(observed: Observed, step_h: float, houses: Ints, orders: Sequence[int]) -> Estimates:
    """Return each house's best model by Schwarz's criterion: a further state must earn its unknowns."""
    found = estimate(observed, step_h, houses.repeat(len(orders)), np.tile(orders, len(houses)))
    readings = (~np.isnan(observed.indoor_c + observed.inputs[:, :, HEAT_KW]))[houses].sum(axis=1)
    unknowns = (_errors(found) > 0).sum(axis=1)
    criterion = found.cost + unknowns * np.log(readings.repeat(len(orders))) / 2
    best = criterion.reshape(len(houses), -1).argmin(axis=1)
    return found.take(np.arange(len(houses)) * len(orders) + best)


def is_certain(found: Estimates) -> Bools:
    return np.isfinite(found.cost) & (_errors(found)[:, LOSS] < WIDEST_ERROR)


def _errors(found: Estimates) -> Floats:
    return np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2))


def _last_step(observed: Observed) -> Ints:
    """Return where the filter stopped: at the first unknown input after the last usable reading."""
    has_inputs = ~np.isnan(observed.inputs[:, :, HEAT_KW])
    last_read = known_before(has_inputs & ~np.isnan(observed.indoor_c))[:, -1:]
    stops = ~has_inputs & (np.arange(has_inputs.shape[1]) > last_read)
    stops[:, -1] = True
    return stops.argmax(axis=1)
