"""The prices and weather that a step works with, made whole, and the steps of a plan's horizon."""

from dataclasses import dataclass

import numpy as np

from app.control.records import DAILY_SPAN, Situation
from app.core.arrays import Floats, Ints
from app.core.pool import Pool
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_H, QUARTER_S, SLOT_S, floor_s
from app.learning.pool_history import NO_WEATHER_C, Conditions, fill_from_days_before
from app.learning.price_forecast import forecast_prices
from app.market import calendar

_DETAILED_H = 39  # from before the gate to the end of a 25-hour day, in a zone an hour behind the auction
_TAIL_STEPS, _TAIL_STEP_H = 11, 3
_LEAST_TYPICAL_EUR_MWH = 10.0


@dataclass(frozen=True)
class Horizon:
    """Steps from `start_s`: fine ones to the end of tomorrow, then coarse ones, three days in all."""

    start_s: int
    quarters: Ints  # in each step

    @property
    def end_s(self) -> int:
        return self.start_s + int(self.quarters.sum()) * QUARTER_S

    @property
    def step_h(self) -> Floats:
        return self.quarters.astype(np.float64) * QUARTER_H

    def mean(self, by_quarter: Floats) -> Floats:
        return np.add.reduceat(by_quarter, np.cumsum(self.quarters) - self.quarters) / self.quarters

    def series(self, by_step: Floats) -> Series:
        return Series(self.start_s, np.repeat(by_step, self.quarters))


def horizon_from(start_s: int, *, by_quarter: bool) -> Horizon:
    if by_quarter:
        detailed = [1] * (4 * _DETAILED_H)
    else:
        detailed = [4 - start_s % HOUR_S // QUARTER_S] + [4] * (_DETAILED_H - 1)
    return Horizon(start_s, np.array(detailed + [4 * _TAIL_STEP_H] * _TAIL_STEPS))


@dataclass(frozen=True)
class Outlook:
    horizon: Horizon
    price_eur_mwh: Floats  # a step: published where it is, else forecast
    typical_eur_mwh: float
    alerts: tuple[str, ...]


def outlook_from(pool: Pool, situation: Situation, start_s: int, now_s: int) -> Outlook:
    first_s, last_s = DAILY_SPAN.around(now_s)
    known = situation.prices_eur_mwh.window(first_s, last_s)
    prices = forecast_prices(known, calendar.local_s(pool.zone, np.arange(first_s, last_s, QUARTER_S)))
    now = (start_s - first_s) // QUARTER_S
    hours = known[now - now % 4 - 96 : now - now % 4 + 4 * _DETAILED_H].reshape(-1, 4)
    horizon = horizon_from(
        start_s, by_quarter=pool.ramp_kw is not None or bool((np.ptp(hours, axis=1) > 0).any())
    )
    ahead = prices[now : now + int(horizon.quarters.sum())]
    typical_eur_mwh = max(float(np.abs(prices[now - 10 * 96 : now + 96]).mean()), _LEAST_TYPICAL_EUR_MWH)

    alerts = []
    if np.isnan(known[now]):
        alerts.append("today's prices are missing, so the plan uses a forecast of them")
    if np.isnan(situation.weather.temperature_c.at(start_s)):
        alerts.append("the weather forecast is missing, so the plan repeats the last known weather")
    return Outlook(horizon, horizon.mean(ahead), typical_eur_mwh, tuple(alerts))


def conditions_between(zone: str, weather: Weather, start_s: int, end_s: int) -> Conditions:
    local_s = calendar.local_s(zone, np.arange(start_s, end_s, QUARTER_S))
    return Conditions(
        outdoor_c=fill_from_days_before(weather.temperature_c.window(start_s, end_s), NO_WEATHER_C),
        solar_kw_m2=fill_from_days_before(weather.solar_w_m2.window(start_s, end_s), 0.0) / 1000,
        hour=local_s % DAY_S // HOUR_S,
    )


def first_open_quarter_s(now_s: int) -> int:
    """Return the quarter-hour that the next commands fall in."""
    return floor_s(now_s + SLOT_S, QUARTER_S)
