"""One chunk of the nightly fit: from readings to models and flags. It is a pure function, and pickles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings
from app.core.flags import Flag
from app.core.timegrid import DAY_S, HOUR_S
from app.learning.house import fit, simulation
from app.learning.house.metering import STEP_S, Grid, series_of
from app.learning.house.model import OUTDOOR_C, HouseModels, HouseSeries, Status
from app.learning.house.screening import covered, frozen_steps, is_stuck, screen

WINDOW_S = 21 * DAY_S
CHANGED_K = 2.0  # the mean error of a day's simulation, beyond the house's usual error
_HEATED_K = 10.0  # indoors over outdoors
_DAY_STEPS = DAY_S // STEP_S
_LEAST_JUDGED = 6  # readings in a day, so that a slow thermometer is judged too
_LONGEST_OUTDOOR_S = 6 * HOUR_S  # that one reading of a house's own outdoor sensor stands for
_SETTLED_H = 120.0  # a model from less data raises no flag, and is not used as a starting point


class Chunk(NamedTuple):
    start_s: int
    readings: Readings  # by device and time
    period_s: Ints  # that a reading's power covers
    own_outdoor_c: Floats  # a reading; it stands in where the pool has no weather
    outdoor_c: Floats  # a step
    solar_w_m2: Floats
    earlier: HouseModels
    starts_afresh: Bools  # rather than from the earlier model, with its number of states
    may_hold: Bools  # whether a changed house keeps its model, in the hope of a repair


class Outcome(NamedTuple):
    models: HouseModels
    is_kept: Bools  # the earlier model, with a newer state
    raised: dict[Flag, Bools]
    cleared: dict[Flag, Bools]
    impossible: Ints  # indoor readings that were left out
    frozen_h: Floats  # hours of them that stood still, and were left out too


def fit_chunk(chunk: Chunk) -> Outcome:
    earlier, readings = chunk.earlier, chunk.readings
    grid = Grid(chunk.start_s, STEP_S, len(earlier), len(chunk.outdoor_c))
    is_sent = ~np.isnan(chunk.own_outdoor_c)
    device, time_s = readings.device[is_sent], readings.time_s[is_sent]
    gap_s = np.where(np.diff(device, prepend=-1) == 0, np.diff(time_s, prepend=0), STEP_S)
    own_c = grid.means(
        device, time_s - gap_s.clip(max=_LONGEST_OUTDOOR_S), time_s, chunk.own_outdoor_c[is_sent]
    )
    outdoor_c = np.where(np.isnan(chunk.outdoor_c), own_c, chunk.outdoor_c)
    solar_w_m2 = np.broadcast_to(chunk.solar_w_m2, outdoor_c.shape)
    series, hot_water_kw, impossible = series_of(
        readings, chunk.period_s, chunk.start_s, outdoor_c, solar_w_m2
    )

    is_settled = earlier.identified & (earlier.hours >= _SETTLED_H)
    error_k = np.where(is_settled, last_day_error_k(earlier, series), np.nan)
    usual_k = earlier.noise_k_sqrt_h[:, 0] * np.sqrt(DAY_S / HOUR_S)
    has_changed = error_k > CHANGED_K + usual_k
    starts = np.where(is_settled & ~chunk.starts_afresh, Status.IDENTIFIED, Status.TOO_LITTLE_DATA)
    models = fit.fit_houses(series, earlier=replace(earlier, status=starts))
    models.hot_water_kw[:] = hot_water_kw
    # Summer data cannot identify a house, so a failed fit keeps the earlier model.
    is_kept = (has_changed & chunk.may_hold) | (earlier.identified & ~models.identified)
    is_kept &= models.status != Status.STUCK_SENSOR
    if is_kept.any():
        fit.put(models, is_kept, fit.track(earlier.take(is_kept), series.take(is_kept)))

    last_day_c = series.indoor_c[:, -_DAY_STEPS:]
    is_read = ~np.isnan(last_day_c)
    frozen = frozen_steps(series)
    moves = (is_read & ~(frozen[:, -_DAY_STEPS:] & is_stuck(last_day_c, STEP_S / HOUR_S))).any(axis=1)
    raised = {Flag.BEHAVIOUR_CHANGED: has_changed, Flag.SENSOR_STUCK: is_read.any(axis=1) & ~moves}
    cleared = {Flag.BEHAVIOUR_CHANGED: error_k < CHANGED_K / 2 + usual_k, Flag.SENSOR_STUCK: moves}
    frozen_h = frozen.sum(axis=1) * STEP_S / HOUR_S
    return Outcome(models, is_kept, raised, cleared, impossible, frozen_h)


def last_day_error_k(models: HouseModels, series: HouseSeries) -> Floats:
    """Return the mean error of simulating the last day; NaN where under half of it is known, or it was mild.

    In mild weather a house follows its open windows, which says nothing of a fault.
    """
    before = fit.track(models, series.take(slice(None), -4 * _DAY_STEPS, 1 - _DAY_STEPS))
    observed, _, _ = screen(series.take(slice(None), -_DAY_STEPS))
    errors_k = np.abs(simulation.errors_k(before, observed, STEP_S / HOUR_S))
    known = (~np.isnan(errors_k)).sum(axis=1)
    rise_k = np.nansum(
        np.where(np.isnan(errors_k), 0, observed.indoor_c - observed.inputs[:, :, OUTDOOR_C]), axis=1
    )
    spanned = covered(~np.isnan(errors_k), STEP_S / HOUR_S).sum(axis=1)
    is_judged = (spanned >= _DAY_STEPS / 2) & (known >= _LEAST_JUDGED) & (rise_k > _HEATED_K * known)
    return np.where(is_judged, np.nansum(errors_k, axis=1) / known.clip(1), np.nan)
