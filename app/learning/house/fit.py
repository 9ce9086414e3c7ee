"""From records to models: fit one, two and three states to each house, and keep what the data support."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.timegrid import HOUR_S
from app.learning.house import kalman
from app.learning.house.estimate import Estimates, estimate
from app.learning.house.kalman import Observed
from app.learning.house.model import (
    COORDINATES,
    ENVELOPE_H,
    HEAT_KW,
    HEATER_H,
    INDOOR_H,
    LAG_H,
    LOSS,
    HouseModels,
    HouseSeries,
    Status,
)
from app.learning.house.screening import screen
from app.learning.house.unknowns import (
    NEIGHBOURS,
    NOISES,
    OWN_INPUTS,
    sensor_noise_k,
    systems_at,
    unknowns_of,
)

ALL_ORDERS, THOROUGH = (1, 2, 3), (1, 2, 3, 3)
_SLOW_HEATER_H = {INDOOR_H: 4.0, HEATER_H: 4.0, LAG_H: 6.0}
# Standard errors, in logarithms, past which a model is of no use.
WIDEST_ERROR, _WIDEST_CAPACITY_ERROR = 0.3, 0.45  # of the heat loss, and of the heat capacity


def fit_houses(series: HouseSeries, earlier: HouseModels | None = None) -> HouseModels:
    """Return a model for each row. It needs no start values, and no house affects another.

    A house that is identified in `earlier` keeps its number of states, and its search starts from there.
    """
    observed, status, hours = screen(series)
    models = replace(HouseModels.unknown(len(status)), status=status, hours=hours)
    if len(rows := np.flatnonzero(models.identified)) == 0:
        return models
    found = choose(observed, series.step_s / HOUR_S, rows, ALL_ORDERS, earlier)
    fitted = replace(models_of(found), hours=hours[rows])
    put(models, rows, _with_state(fitted, Observed(*(each[rows] for each in observed)), series))
    return models


def choose(
    observed: Observed, step_h: float, houses: Ints, orders: Sequence[int], earlier: HouseModels | None = None
) -> Estimates:
    """Return each house's best model by Schwarz's criterion (BIC), which penalises extra states.

    The likelihood has several peaks, so an order that is listed twice is also started from a slow heater.
    """
    house, states = houses.repeat(len(orders)), np.tile(orders, len(houses))
    start = np.full((len(house), NEIGHBOURS + observed.inputs.shape[2] - OWN_INPUTS), np.nan)
    is_again = np.tile([order in orders[:place] for place, order in enumerate(orders)], len(houses))
    for unknown, hours in _SLOW_HEATER_H.items():
        start[is_again, unknown] = np.log(hours)
    if earlier is not None:
        is_known = earlier.identified[house]
        start[is_known] = unknowns_of(earlier)[house[is_known]]
        is_tried = ~is_known | (states == earlier.states[house])
        house, states, start = house[is_tried], states[is_tried], start[is_tried]
    found = estimate(observed, step_h, house, states, start)
    readings = (~np.isnan(observed.indoor_c + observed.inputs[:, :, HEAT_KW])).sum(axis=1)[house]
    criterion = found.cost + (found.errors > 0).sum(axis=1) * np.log(readings) / 2
    return found.take(np.lexsort((criterion, house))[np.searchsorted(house, houses)])


def models_of(found: Estimates) -> HouseModels:
    is_certain = np.isfinite(found.cost) & (found.errors[:, LOSS] < WIDEST_ERROR)
    # The heat capacity must be well determined, with or without the envelope's part.
    errors = [_capacity_error(found, np.array(counted)) for counted in ([1, 1, 1], [1, 0, 1])]
    is_certain &= np.minimum(*errors) < _WIDEST_CAPACITY_ERROR
    return replace(
        HouseModels.unknown(len(found.states)),
        status=np.where(is_certain, Status.IDENTIFIED, Status.TOO_UNCERTAIN),
        states=found.states,
        coordinates=found.unknowns[:, :COORDINATES],
        covariance=found.covariance[:, :COORDINATES, :COORDINATES],
        noise_k_sqrt_h=np.exp(found.unknowns[:, NOISES]) * (np.arange(3) < found.states[:, None]),
        sensor_noise_k=sensor_noise_k(found.unknowns),
    )


def track(models: HouseModels, series: HouseSeries) -> HouseModels:
    """Return the models with their states as of the end of the records, where those have a reading."""
    return _with_state(models, screen(series)[0], series)


def last_states(unknowns: Floats, states: Ints, observed: Observed, step_h: float) -> tuple[Floats, Ints]:
    """Return where each house's filter ends, and at which step; -1 if it never began."""
    systems = systems_at(unknowns[:, None], states, step_h)
    last_c, step = kalman.run(systems, Observed(*map(np.ascontiguousarray, observed)))
    return np.where(np.arange(3) < states[:, None], last_c, last_c[:, :1]), step


def put(models: HouseModels, rows: Ints | Bools, new: HouseModels) -> None:
    for column in fields(models):
        getattr(models, column.name)[rows] = getattr(new, column.name)


def _with_state(models: HouseModels, observed: Observed, series: HouseSeries) -> HouseModels:
    state_c, step = last_states(unknowns_of(models), models.states, observed, series.step_s / HOUR_S)
    state_s = series.start_s + np.rint(step * series.step_s).astype(np.int64)
    return replace(
        models,
        state_c=np.where(step[:, None] >= 0, state_c, models.state_c),
        state_s=np.where(step >= 0, state_s, models.state_s),
    )


def _capacity_error(found: Estimates, counted: Ints) -> Floats:
    """Return the standard error of the logarithm of the counted states' heat capacity."""
    parts = [INDOOR_H, ENVELOPE_H, HEATER_H]
    hours = np.exp(found.unknowns[:, parts]) * counted * (np.arange(3) < found.states[:, None])
    slope = np.zeros(found.unknowns.shape)
    slope[:, LOSS], slope[:, parts] = 1.0, hours / hours.sum(axis=1, keepdims=True)
    return np.sqrt(np.einsum("hi,hij,hj->h", slope, found.covariance, slope))
