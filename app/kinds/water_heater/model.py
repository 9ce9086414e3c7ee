"""The daily fit of a pool of water heaters: its demand by the hour, and what it draws when it is held."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.pool import Pool
from app.core.records import DAILY_SPAN, Fit, ModelParameters, Situation
from app.core.rollup import Channel, ratio
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_H, QUARTER_S, floor_s
from app.kinds.water_heater.channels import HEATER_CHANNELS, HeaterChannel
from app.kinds.water_heater.charge import LEAK_PER_H, PRIOR_DEMAND_SHARE
from app.market import calendar

_LEAST_HISTORY_H, _HELD_OUT_H = 24, 24
_HALF_LIFE_DAYS = 14.0
# Prior weights, in kWh of readings: that an hour's demand is unchanged, and is the same on every day. These
# and the constants below were tuned on back-tests of the simulated fleet.
_BEFORE_KWH, _ANY_DAY_KWH = 20.0, 300.0
_TOLERATED_ERROR_RATIO = 1.25  # the new fit has a day more data, so it wins unless it is clearly worse
_PRIOR_FORCED = (1.5, 0.35)
_FORCED_TRUST, _FADES = 4.0, np.geomspace(0.08, 1.5, 40)


@dataclass(frozen=True)
class HeaterModel:
    """The mean heater."""

    demand_kw: Floats  # by local hour: 24 values for working days, then 24 for the weekend
    # Held heaters at their floor draw `forced_share * exp(-fill / forced_fade)` of the demand.
    forced_share: float
    forced_fade: float

    def to_json(self) -> ModelParameters:
        return {name: np.round(value, 5).tolist() for name, value in vars(self).items()}

    def forced(self, fill: Floats) -> Floats:
        return self.forced_share * np.exp(-fill / self.forced_fade)


@dataclass(frozen=True)
class Record:
    """The mean heater's history, a quarter-hour a value. NaN where too few reported."""

    power_kw: Floats
    free_kwh: Floats  # used by heaters that have long been uncontrolled; 0 if there are none
    usual_kwh: Floats
    stored_kwh: Floats
    fill: Floats
    held_share: Floats
    forced_kw: Floats  # drawn by held heaters


def record_of(pool: Pool, situation: Situation, start_s: int, end_s: int) -> Record:
    sums = situation.history.window(start_s, end_s, HEATER_CHANNELS).T
    reported_kwh = sums[Channel.REPORTED_KWH]
    reported_kwh = np.where(reported_kwh >= 0.5 * sums[Channel.EXPECTED_KWH], reported_kwh, 0.0)
    device_h, size_kwh_h = reported_kwh / pool.mean_rated_kw, sums[HeaterChannel.SIZE_KWH_H]
    # Uploaded history has only the power, and all its heaters count as uncontrolled.
    is_uploaded, power_kw = (size_kwh_h == 0) & (device_h > 0), ratio(sums[Channel.ENERGY_KWH], device_h)
    uploaded_kw = power_kw[is_uploaded].mean() if is_uploaded.any() else 0.0
    return Record(
        power_kw=power_kw,
        free_kwh=np.where(is_uploaded, sums[Channel.ENERGY_KWH], sums[HeaterChannel.FREE_KWH]),
        usual_kwh=np.where(is_uploaded, uploaded_kw * device_h, sums[HeaterChannel.USUAL_KWH]),
        stored_kwh=ratio(sums[HeaterChannel.STORED_KWH_H], device_h),
        fill=ratio(sums[HeaterChannel.STORED_KWH_H], size_kwh_h),
        held_share=1 - ratio(sums[Channel.RELEASED_KWH], reported_kwh),
        forced_kw=ratio(sums[Channel.FORCED_KWH], device_h),
    )


def hours_between(zone: str, start_s: int, end_s: int) -> Ints:
    """Return each quarter-hour's place in `HeaterModel.demand_kw`."""
    local_s = calendar.local_s(zone, np.arange(start_s, end_s, QUARTER_S))
    return local_s % DAY_S // HOUR_S + 24 * (calendar.weekday(local_s // DAY_S) >= 5)


def _prior(pool: Pool) -> HeaterModel:
    return HeaterModel(np.full(48, PRIOR_DEMAND_SHARE * pool.mean_rated_kw), *_PRIOR_FORCED)


def prior_model(pool: Pool) -> ModelParameters:
    return _prior(pool).to_json()


def model_in_use(pool: Pool, situation: Situation) -> HeaterModel:
    if not (stored := situation.model):
        return _prior(pool)
    return HeaterModel(np.array(stored["demand_kw"]), stored["forced_share"], stored["forced_fade"])


def fit(pool: Pool, situation: Situation, now_s: int) -> Fit | None:
    """Fit on all but the newest day and test on that, by its hourly demand. Then fit on all."""
    start_s, end_s = DAILY_SPAN.around(now_s)[0], floor_s(now_s, QUARTER_S) - QUARTER_S
    record, hour = record_of(pool, situation, start_s, end_s), hours_between(pool.zone, start_s, end_s)
    recorded, in_use = ~np.isnan(record.power_kw), model_in_use(pool, situation)
    quarters = np.flatnonzero(recorded)
    if len(quarters) * QUARTER_H < _LEAST_HISTORY_H or not record.power_kw[recorded].any():
        return None
    weight = 0.5 ** ((quarters[-1] - np.arange(len(hour))) * QUARTER_S / DAY_S / _HALF_LIFE_DAYS)
    held_out = recorded & (np.arange(len(hour)) >= quarters[-min(len(quarters) // 5, 4 * _HELD_OUT_H)])
    level_kw = level_of_kw(record, weight, np.ones(len(hour)))
    shown_kw = level_kw * ratio(record.free_kwh, record.usual_kwh)

    def profile_kw(rows: Bools) -> Floats:
        shape = _shape(hour, record, weight * rows, in_use.demand_kw / in_use.demand_kw.mean())
        return shape * level_of_kw(record, weight, shape[hour])

    def rmse_kw(demand_kw: Floats) -> float:
        error_kw = np.nan_to_num(demand_kw[hour] - shown_kw)[held_out]
        return float(np.sqrt(np.mean(np.convolve(error_kw, np.full(4, 0.25), "valid") ** 2)))

    holdout_rmse_kw, in_use_rmse_kw = rmse_kw(profile_kw(recorded & ~held_out)), rmse_kw(in_use.demand_kw)
    demand_kw = profile_kw(recorded)
    model = HeaterModel(demand_kw, *_forced(record, demand_kw[hour], weight))
    accepted = situation.model is None or holdout_rmse_kw <= _TOLERATED_ERROR_RATIO * in_use_rmse_kw
    hours = int(len(quarters) * QUARTER_H)
    return Fit(model.to_json(), holdout_rmse_kw, in_use_rmse_kw, hours, accepted, unit="kw")


def level_of_kw(record: Record, weight: Floats, shape: Floats) -> float:
    """Return by what `shape` is multiplied to give the demand: the power, less what was stored or leaked."""
    stored_kwh = np.where(np.isnan(record.fill), np.nan, record.stored_kwh)
    kept_kw = np.nan_to_num(np.gradient(stored_kwh) / QUARTER_H + LEAK_PER_H * stored_kwh)
    known = ~np.isnan(record.power_kw)
    return max(float((record.power_kw - kept_kw)[known] @ weight[known] / (shape @ (weight * known))), 1e-3)


def _shape(hour: Ints, record: Record, weight: Floats, before: Floats) -> Floats:
    """Return the demand in each hour over its mean, from the heaters that ran free."""
    free_kwh, usual_kwh = (
        np.bincount(hour, weight * each, 48).reshape(2, 24) for each in (record.free_kwh, record.usual_kwh)
    )
    # Normalise, because their mean demand may be biased while it is still being learned.
    usual_kwh *= (free_kwh.sum() + 1e-9) / (usual_kwh.sum() + 1e-9)
    any_day = (free_kwh.sum(axis=0) + _BEFORE_KWH * before[:24]) / (usual_kwh.sum(axis=0) + _BEFORE_KWH)
    by_day = (free_kwh + _ANY_DAY_KWH * any_day) / (usual_kwh + _ANY_DAY_KWH)
    return np.maximum(by_day.ravel(), 0.02)


def _forced(record: Record, demand_kw: Floats, weight: Floats) -> tuple[float, float]:
    """Fit the power of held heaters. Nearly all must be held, or the emptiest would be missing."""
    rows = (record.held_share > 0.9) & ~np.isnan(record.fill)
    prior_fill, mean_kw = np.array([0.2, 0.5, 0.8]), demand_kw.mean()
    prior_kw = mean_kw * _PRIOR_FORCED[0] * np.exp(-prior_fill / _PRIOR_FORCED[1])
    fill, forced_kw = np.append(record.fill[rows], prior_fill), np.append(record.forced_kw[rows], prior_kw)
    weight = np.append(weight[rows], np.full(3, _FORCED_TRUST))
    curves_kw = np.append(demand_kw[rows], np.full(3, mean_kw)) * np.exp(-fill / _FADES[:, None])
    share = (curves_kw * weight) @ forced_kw / (curves_kw**2 @ weight)
    best = np.argmin((share[:, None] * curves_kw - forced_kw) ** 2 @ weight)
    return float(share[best]), float(_FADES[best])
