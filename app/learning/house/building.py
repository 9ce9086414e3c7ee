"""One building of one room or several, fitted to four fifths of its record and tried on the rest.

Each room is fitted with the others' measured temperatures as inputs (Albano et al. 2022, eq. 2). The trial
then simulates them together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S
from app.learning.house import fit, simulation, thermometers
from app.learning.house.description import DRAWS, REASONS, draws
from app.learning.house.estimate import Estimates
from app.learning.house.kalman import Observed
from app.learning.house.metering import Grid
from app.learning.house.model import (
    COORDINATES,
    HEAT_KW,
    INDOOR,
    LOSS,
    OUTDOOR_C,
    HouseModels,
    HouseSeries,
    Status,
    network,
    parameters_at,
    sources_kw,
)
from app.learning.house.screening import bridged, frozen_steps, screen
from app.learning.house.unknowns import neighbour_shares

FITTED_SHARE = 0.8
_FINEST_STEP_S, _MOST_STEPS = 300, 6000  # finer steps would fit the sensor's dynamics, not the house's


@dataclass(frozen=True)
class Building:
    rooms: HouseModels  # a room's heat loss includes what goes to the other rooms
    shares: Floats  # [r, s]: of room r's heat loss, the share that goes to room s
    heat_loss_kw_k: Floats  # of the whole: the estimate, and then draws from its uncertainty
    time_constant_h: Floats
    holdout_errors_k: Floats  # (rooms, steps)
    step_s: float
    dropped_h: float  # of readings that were stuck or spikes

    @property
    def holdout_rmse_k(self) -> float | None:
        known_k = self.holdout_errors_k[~np.isnan(self.holdout_errors_k)]
        return float(np.sqrt(np.mean(known_k**2))) if len(known_k) else None


def on_grid(
    time_s: Ints, indoor_c: Floats, outdoor_c: Floats, heat_kw: Floats, solar_w_m2: Floats
) -> tuple[HouseSeries, int]:
    """Return rows at rising times as even steps, and the step at which the last fifth begins.

    `indoor_c` and `heat_kw` have a row for each room. An input holds from its time to the next.
    """
    own_s = float(np.median(np.diff(time_s)))
    least_s = min(max(_FINEST_STEP_S, np.ptp(time_s) / _MOST_STEPS), HOUR_S)
    step_s = own_s * max(round(least_s / own_s), 1)
    split_s = time_s[int(FITTED_SHARE * len(time_s))]
    split = int((split_s - time_s[0]) // step_s)
    start_s = split_s - split * step_s
    grid = Grid(start_s, step_s, 1, int((time_s[-1] - start_s) // step_s) + 1)

    def stepped(values: Floats) -> Floats:
        known = ~np.isnan(values)
        at_s, house = time_s[known], np.zeros(known.sum(), np.int64)
        gap_s = np.diff(at_s)
        usual_s = np.median(gap_s) if len(gap_s) else own_s
        period_s = np.append(np.where(gap_s <= 1.5 * max(usual_s, step_s), gap_s, usual_s), usual_s)[
            : len(at_s)
        ]
        return grid.means(house, at_s, at_s + period_s, values[known])

    rooms_c = np.vstack([grid.samples(np.zeros_like(time_s), time_s, room) for room in indoor_c])
    is_read = ~np.isnan(indoor_c)
    resolution_k = thermometers.resolution_k(np.nonzero(is_read)[0], indoor_c[is_read], len(indoor_c))
    outdoors_c, sun_w_m2 = (stepped(each).repeat(len(rooms_c), axis=0) for each in (outdoor_c, solar_w_m2))
    rooms_kw = np.vstack([stepped(room) for room in heat_kw])
    return HouseSeries(int(start_s), step_s, rooms_c, outdoors_c, rooms_kw, sun_w_m2, resolution_k), split


def fit_building(
    series: HouseSeries, split: int, names: Sequence[str] = (), orders: Sequence[int] = fit.THOROUGH
) -> Building:
    """Fit the rooms to the steps up to `split`, and simulate the others. `names` are for an error."""
    step_h, early = series.step_s / HOUR_S, series.take(slice(None), 0, split + 1)
    observed, status, hours = screen(early)
    _require_identified(status, names)
    observed = _with_neighbours(observed, step_h)
    found = fit.choose(observed, step_h, np.arange(len(status)), orders)
    state_c, _ = fit.last_states(found.unknowns, found.states, observed, step_h)
    rooms = replace(fit.models_of(found), hours=hours, state_c=state_c)
    losses_kw_k, time_constants_h = _as_a_whole(found)
    if len(rooms) == 1:
        _require_identified(rooms.status, names)
    elif not (np.isfinite(found.cost).all() and np.log(losses_kw_k).std() < fit.WIDEST_ERROR):
        _require_identified(np.array([Status.TOO_UNCERTAIN]), ())
    shares = _square(neighbour_shares(found.unknowns))
    whole = screen(series)[0]
    late = Observed(*(each[:, split:] for each in whole))
    is_dropped = ~np.isnan(series.indoor_c) & np.isnan(whole.indoor_c)
    dropped_h = (is_dropped | frozen_steps(series)).sum() * step_h
    errors_k = simulation.errors_k(rooms, late, step_h, shares if len(rooms) > 1 else None)
    return Building(
        rooms, shares, losses_kw_k, time_constants_h, errors_k, series.step_s, round(dropped_h, 1)
    )


def _require_identified(status: Ints, names: Sequence[str]) -> None:
    for room in np.flatnonzero(status != Status.IDENTIFIED).tolist():
        where = f" ({names[room]})" if len(names) > 1 else ""
        raise InvalidInputError(f"the house cannot be identified{where}: {REASONS[Status(status[room])]}")


def _with_neighbours(observed: Observed, step_h: float) -> Observed:
    rooms = len(observed.indoor_c)
    indoor_c = bridged(observed.indoor_c, 6 / step_h)
    mean_c = (indoor_c + np.hstack([indoor_c[:, 1:], indoor_c[:, -1:]])) / 2
    rise_k = mean_c - observed.inputs[:, :, OUTDOOR_C]
    others = np.nonzero(~np.eye(rooms, dtype=bool))[1].reshape(rooms, rooms - 1)
    inputs = np.ascontiguousarray(np.concatenate([observed.inputs, rise_k[others].mT], axis=2))
    inputs[np.isnan(inputs).any(axis=2), HEAT_KW] = np.nan
    return Observed(observed.indoor_c, inputs)


def _square(shares: Floats) -> Floats:
    """Turn each room's shares of the other rooms into a matrix with an empty diagonal."""
    rooms = shares.shape[-2]
    square = np.zeros((*shares.shape[:-1], rooms))
    square[..., ~np.eye(rooms, dtype=bool)] = shares.reshape(*shares.shape[:-2], -1)
    return square


def _as_a_whole(found: Estimates) -> tuple[Floats, Floats]:
    """Return the heat loss to the outdoors and the slowest time constant: the estimate, and then draws."""
    rooms, unknowns = len(found.states), draws(found.unknowns, found.covariance)
    shares = _square(neighbour_shares(unknowns))
    loss_kw_k = (np.exp(unknowns[:, :, LOSS]) * (1 - shares.sum(axis=2))).sum(axis=1)
    parameters = parameters_at(
        unknowns[:, :, :COORDINATES].reshape(-1, COORDINATES), np.tile(found.states, DRAWS)
    )
    capacity_kwh_k, conductance_kw_k = network(parameters)
    own = (conductance_kw_k / capacity_kwh_k[:, :, None]).reshape(DRAWS, rooms, 3, 3)
    pull = (sources_kw(parameters)[:, :, OUTDOOR_C] / capacity_kwh_k).reshape(DRAWS, rooms, 3)
    decay = np.einsum("drij,rs->drisj", own, np.eye(rooms))
    decay[..., INDOOR] -= pull[:, :, :, None] * shares[:, :, None, :]
    rates_per_h = np.linalg.eigvals(decay.reshape(DRAWS, 3 * rooms, 3 * rooms)).real.min(axis=1)
    return loss_kw_k, 1 / np.maximum(rates_per_h, 1e-9)
