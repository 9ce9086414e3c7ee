"""The prices and weather that a step works with, made whole, and the steps of a plan's horizon."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.pool import Pool, needs_weather
from app.core.records import DAILY_SPAN, Situation
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_H, QUARTER_S, SLOT_S, floor_s
from app.learning.pool_history import NO_WEATHER_C, Conditions, fill_from_days_before
from app.learning.price_forecast import PriceForecast, forecast_prices
from app.market import calendar
from app.market.tariffs import tariff_eur_mwh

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

    @cached_property
    def starts_s(self) -> Ints:
        return self.start_s + (np.cumsum(self.quarters) - self.quarters) * QUARTER_S

    def steps_touching(self, start_s: int, end_s: int) -> Bools:
        return (self.starts_s < end_s) & (self.starts_s + self.quarters * QUARTER_S > start_s)

    def mean_of(self, series: Series) -> Floats:
        return self.mean(series.window(self.start_s, self.end_s))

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
    spot_eur_mwh: Floats  # a step: published where it is, else forecast
    tariff_eur_mwh: Floats
    typical_eur_mwh: float  # of both together
    forecast: PriceForecast
    conditions: Conditions  # a quarter-hour over the daily span
    conditions_start_s: int
    alerts: tuple[str, ...]

    def conditions_from(self, start_s: int) -> Conditions:
        """Return those from `start_s` to the horizon's end."""
        first, last = (
            (time_s - self.conditions_start_s) // QUARTER_S for time_s in (start_s, self.horizon.end_s)
        )
        return self.conditions.cut(slice(first, last))


def outlook_from(pool: Pool, situation: Situation, now_s: int) -> Outlook:
    """Look ahead from the quarter-hour that the next commands fall in."""
    start_s, (first_s, last_s) = floor_s(now_s + SLOT_S, QUARTER_S), DAILY_SPAN.around(now_s)
    known = situation.prices_eur_mwh.window(first_s, last_s)
    weather = situation.weather
    inputs = [
        known,
        weather.temperature_c.window(first_s, last_s),
        weather.solar_w_m2.window(first_s, last_s),
    ]
    conditions, forecast = _forecast(pool.zone, first_s, np.array(inputs, np.float64).tobytes())
    bought = situation.bought_forecast_eur_mwh.window(first_s, last_s)
    spot = np.where(np.isnan(known) & ~np.isnan(bought), bought, forecast.prices_eur_mwh)

    now = (start_s - first_s) // QUARTER_S
    hour_s, detailed_s = floor_s(start_s, HOUR_S), _DETAILED_H * HOUR_S
    tariff = tariff_eur_mwh(pool.settings.tariff, pool.zone, hour_s, last_s)
    seen = [situation.prices_eur_mwh.window(hour_s - DAY_S, hour_s + detailed_s), tariff[: 4 * _DETAILED_H]]
    seen.append(situation.bought_forecast_eur_mwh.window(hour_s, hour_s + detailed_s))
    changes_within_hours = bool((np.ptp(np.concatenate(seen).reshape(-1, 4), axis=1) > 0).any())
    changes_within_hours |= situation.assigned_kw.end_s > start_s
    horizon = horizon_from(start_s, by_quarter=pool.ramp_kw is not None or changes_within_hours)
    quarters = int(horizon.quarters.sum())
    tariff = tariff[(start_s - hour_s) // QUARTER_S :][:quarters]
    # The mean forecast, not a bought one, so that two forecasts are valued alike.
    typical_eur_mwh = float(np.abs(forecast.prices_eur_mwh[now - 10 * 96 : now + 96]).mean() + tariff.mean())

    alerts = []
    if np.isnan(known[now]):
        alerts.append("today's prices are missing, so the plan uses a forecast of them")
    if needs_weather(pool.kind) and np.isnan(situation.weather.temperature_c.at(start_s)):
        alerts.append("the weather forecast is missing, so the plan repeats the last known weather")
    return Outlook(
        horizon=horizon,
        spot_eur_mwh=horizon.mean(spot[now : now + quarters]),
        tariff_eur_mwh=horizon.mean(tariff),
        typical_eur_mwh=max(typical_eur_mwh, _LEAST_TYPICAL_EUR_MWH),
        forecast=forecast,
        conditions=conditions,
        conditions_start_s=first_s,
        alerts=tuple(alerts),
    )


@lru_cache(maxsize=32)
def _forecast(zone: str, start_s: int, inputs: bytes) -> tuple[Conditions, PriceForecast]:
    """The jobs of one hour share a fit. Every input is in the key, so a kept fit equals a new one."""
    known, outdoor_c, solar_w_m2 = np.frombuffer(inputs).reshape(3, -1)
    end_s = start_s + len(known) * QUARTER_S
    weather = Weather(Series(start_s, outdoor_c), Series(start_s, solar_w_m2))
    conditions = conditions_between(zone, weather, start_s, end_s)
    forecast = forecast_prices(
        known, calendar.local_s(zone, np.arange(start_s, end_s, QUARTER_S)), conditions
    )
    for shared in (*vars(conditions).values(), *vars(forecast).values()):
        shared.flags.writeable = False
    return conditions, forecast


def conditions_between(zone: str, weather: Weather, start_s: int, end_s: int) -> Conditions:
    local_s = calendar.local_s(zone, np.arange(start_s, end_s, QUARTER_S))
    return Conditions(
        outdoor_c=fill_from_days_before(weather.temperature_c.window(start_s, end_s), NO_WEATHER_C),
        solar_kw_m2=fill_from_days_before(weather.solar_w_m2.window(start_s, end_s), 0.0) / 1000,
        hour=local_s % DAY_S // HOUR_S,
    )
