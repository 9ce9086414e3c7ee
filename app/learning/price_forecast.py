"""A price forecast with scenarios, learned from the zone's last weeks, the calendar and the weather.

A day's usual prices are a weighted mean of the days before it, mostly of the same type. A ridge regression
predicts the departure from them, by the hour, from the day before and from the weather. It is applied day
after day, each forecast feeding the next.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.timegrid import DAY_S, QUARTER_S, weekday
from app.learning.pool_history import Conditions

NO_PRICE_EUR_MWH = 80.0  # with no prices at all, any constant gives a plan that merely keeps comfort

_HALF_LIFE_DAYS, _OTHER_DAY_TYPE_WEIGHT = 7.0, 0.25
_HOURS = np.arange(24)
# The prior coefficient of each column of `_inputs`, and the ridge weight in (EUR/MWh)^2. These and the
# constants around them were tuned on back-tests.
_PRIOR = np.array([0.05, 0.35, 0.4, 0.25, 0.05, 0.0, -0.5, -0.3, 0.0, 0.0])
_PRIOR_WEIGHT = 2e5
_OUTLIER_EUR_MWH = 120.0


@dataclass(frozen=True)
class PriceForecast:
    prices_eur_mwh: Floats  # a quarter-hour: as given where known, else the mean forecast
    errors_eur_mwh: Floats  # of one day ahead: a row for each past day, newest first, by local quarter-hour


def forecast_prices(prices_eur_mwh: Floats, local_s: Ints, weather: Conditions) -> PriceForecast:
    """Fill the unknown quarter-hours of `prices_eur_mwh`, whose wall-clock times are `local_s`."""
    known = ~np.isnan(prices_eur_mwh)
    if not known.any():
        return PriceForecast(np.full(len(known), NO_PRICE_EUR_MWH), np.empty((0, 96)))
    first_day = local_s[0] // DAY_S
    place = (local_s - first_day * DAY_S) // QUARTER_S
    days = int(place[-1]) // 96 + 1
    is_new = place > np.maximum.accumulate(np.append(-1, place[:-1]))

    def by_day(values: Floats, given: Bools) -> Floats:
        # Interpolation bridges holes and the hour that spring skips.
        once = given & is_new
        once = once if once.any() else given
        return np.interp(np.arange(days * 96), place[once], values[once]).reshape(days, 96)

    everywhere = np.ones(len(known), np.bool_)
    prices = by_day(prices_eur_mwh, known)
    outdoor_c, sun = (
        _hourly(by_day(values, everywhere)) for values in (weather.outdoor_c, weather.solar_kw_m2)
    )
    known_quarters = np.bincount(place[known] // 96, minlength=days)
    whole = known_quarters >= min(80, known_quarters.max())
    weekdays = weekday(first_day + np.arange(days))
    usual = _weights(whole.tobytes(), (weekdays >= 5).tobytes()) @ prices
    departure, usual_hourly = _hourly(prices - usual), _hourly(usual)
    weather_inputs = _weather_inputs(outdoor_c, sun, weekdays)

    taught = np.flatnonzero(whole[1:] & whole[:-1]) + 1
    inputs = _inputs(departure, usual_hourly, weather_inputs, taught).reshape(-1, len(_PRIOR))
    outcome = np.clip(departure[taught].ravel(), -_OUTLIER_EUR_MWH, _OUTLIER_EUR_MWH)
    gain = np.linalg.solve(
        inputs.T @ inputs + _PRIOR_WEIGHT * np.eye(len(_PRIOR)), inputs.T @ outcome + _PRIOR_WEIGHT * _PRIOR
    )
    errors = (prices - usual)[taught] - np.repeat((inputs @ gain).reshape(-1, 24), 4, axis=1)

    departure[~whole] = 0.0
    for day in range(int(np.flatnonzero(whole)[-1]) + 1, days):
        departure[day] = _inputs(departure, usual_hourly, weather_inputs, np.array([day]))[0] @ gain
    forecast = (usual + np.repeat(departure, 4, axis=1)).ravel()[place].round(2)
    # A run of similar days can give a gain above 1, which would extrapolate beyond every price seen.
    forecast = forecast.clip(prices_eur_mwh[known].min(), prices_eur_mwh[known].max())
    return PriceForecast(np.where(known, prices_eur_mwh, forecast), errors[::-1])


def price_shifts_eur_mwh(forecast: PriceForecast, count: int, typical_eur_mwh: float) -> Floats:
    """Return `count` ways in which a day's prices may differ from the forecast, by local quarter-hour.

    They are its errors on recent days, then those errors negated, then cosines if history is too short.
    """
    errors = forecast.errors_eur_mwh[np.abs(forecast.errors_eur_mwh).max(axis=1, initial=0.0) > 0.01]
    wave = np.arange(count)[:, None]
    angle = 2 * np.pi * ((1 + wave % 3) * (np.arange(96) // 4) / 24 + 0.618034 * wave)
    return np.vstack([errors, -errors, 0.3 * typical_eur_mwh * np.cos(angle)])[:count]


def _hourly(by_quarter: Floats) -> Floats:
    return by_quarter.reshape(-1, 24, 4) @ np.full(4, 0.25)


@lru_cache(maxsize=64)
def _weights(whole_flags: bytes, weekend_flags: bytes) -> Floats:
    """Return for each day the weights of the whole days before it; up to the first of them, that one's."""
    whole, weekend = np.frombuffer(whole_flags, np.bool_), np.frombuffer(weekend_flags, np.bool_)
    age_days = np.arange(len(whole))[:, None] - np.arange(len(whole))
    same_type = np.where(weekend[:, None] == weekend, 1.0, _OTHER_DAY_TYPE_WEIGHT)
    weights = 0.5 ** (age_days / _HALF_LIFE_DAYS) * same_type * whole * (age_days > 0)
    first = int(np.flatnonzero(whole)[0])
    weights[: first + 1, first] = 1.0
    return weights / weights.sum(axis=1, keepdims=True)


def _weather_inputs(outdoor_c: Floats, sun_kw_m2: Floats, weekdays: Ints) -> Floats:
    """Return the weather inputs. Prices are low on mild winter days and steady days (windy), and in sun."""
    weights = _weights(bytes([True]) * len(weekdays), bytes([False]) * len(weekdays))
    usual_c = weights @ outdoor_c
    cold_season = 1 / (1 + np.exp((usual_c.mean(axis=1) - 9) / 2))
    daily = [
        5 * cold_season * (outdoor_c - usual_c).mean(axis=1),
        5 * (np.ptp(outdoor_c, axis=1) - np.ptp(usual_c, axis=1)),
        20.0 * (weekdays == 6) - 20.0 * (weekdays == 5),
    ]
    mild, outdoor_range, sunday = (np.repeat(values[:, None], 24, axis=1) for values in daily)
    return np.stack([mild, 100 * (sun_kw_m2 - weights @ sun_kw_m2), outdoor_range, sunday], axis=2)


def _inputs(departure: Floats, usual: Floats, weather_inputs: Floats, days: Ints) -> Floats:
    before, shape = departure[days - 1], usual[days] - usual[days].mean(axis=1, keepdims=True)
    late, evening = before[:, -2:].mean(axis=1, keepdims=True), before[:, -6:].mean(axis=1, keepdims=True)
    step = (before + usual[days - 1] - usual[days])[:, -1:]  # prices jump no more than usual at midnight
    level = np.ones(24)
    prices = [
        before,
        late * level,
        late * np.exp(-_HOURS / 5),
        step * np.exp(-_HOURS / 2),
        evening * level,
        shape,
    ]
    return np.concatenate([np.stack(prices, axis=2), weather_inputs[days]], axis=2)
