"""Forecast the prices and the weather over a plan's horizon."""

from functools import lru_cache

import numpy as np

from app.core.alerts import AlertKind, Condition
from app.core.pool import Pool
from app.core.records import DAILY_SPAN, Situation
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S, floor_s
from app.kinds.outlook import Outlook, conditions_between
from app.kinds.registry import needs_weather
from app.learning.pool_history import Conditions
from app.learning.price_forecast import PriceForecast, forecast_prices
from app.market import calendar
from app.market.tariffs import tariff_eur_mwh
from app.planning.horizon import DETAILED_H, horizon_from

NO_PRICES = Condition(
    AlertKind.PRICES_MISSING,
    "today's prices are missing, so the plan uses a forecast of them",
    source="hourly",
)
NO_WEATHER = Condition(
    AlertKind.WEATHER_MISSING,
    "the weather forecast is missing, so the plan repeats the last known weather",
    source="hourly",
)
_LEAST_TYPICAL_EUR_MWH = 10.0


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
    hour_s, detailed_s = floor_s(start_s, HOUR_S), DETAILED_H * HOUR_S
    tariff = tariff_eur_mwh(pool.settings.tariff, pool.zone, hour_s, last_s)
    seen = [situation.prices_eur_mwh.window(hour_s - DAY_S, hour_s + detailed_s), tariff[: 4 * DETAILED_H]]
    seen.append(situation.bought_forecast_eur_mwh.window(hour_s, hour_s + detailed_s))
    changes_within_hours = bool((np.ptp(np.concatenate(seen).reshape(-1, 4), axis=1) > 0).any())
    changes_within_hours |= situation.assigned_kw.end_s > start_s
    horizon = horizon_from(start_s, by_quarter=pool.ramp_kw is not None or changes_within_hours)
    quarters = int(horizon.quarters.sum())
    tariff = tariff[(start_s - hour_s) // QUARTER_S :][:quarters]
    # Use our own forecast here, even if one was bought, so that both are judged on the same scale.
    typical_eur_mwh = float(np.abs(forecast.prices_eur_mwh[now - 10 * 96 : now + 96]).mean() + tariff.mean())

    alerts = list(situation.alerts)
    if np.isnan(known[now]):
        alerts.append(NO_PRICES)
    if needs_weather(pool.kind) and np.isnan(situation.weather.temperature_c.at(start_s)):
        alerts.append(NO_WEATHER)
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
    """Fit the price forecast once for all jobs of an hour. Every input is in the cache key."""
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
