"""The prices and weather that a kind plans with, with no gaps."""

from dataclasses import dataclass

import numpy as np

from app.core.alerts import Condition
from app.core.arrays import Floats
from app.core.series import Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.learning.pool_history import NO_WEATHER_C, Conditions, fill_from_days_before
from app.learning.price_forecast import PriceForecast
from app.market import calendar
from app.planning.horizon import Horizon


@dataclass(frozen=True)
class Outlook:
    horizon: Horizon
    spot_eur_mwh: Floats  # a step: published where it is, else forecast
    tariff_eur_mwh: Floats
    typical_eur_mwh: float  # of both together
    forecast: PriceForecast
    conditions: Conditions  # a quarter-hour over the daily span
    conditions_start_s: int
    alerts: tuple[Condition, ...]

    def conditions_from(self, start_s: int) -> Conditions:
        """Return those from `start_s` to the horizon's end."""
        first, last = (
            (time_s - self.conditions_start_s) // QUARTER_S for time_s in (start_s, self.horizon.end_s)
        )
        return self.conditions.cut(slice(first, last))


def conditions_between(zone: str, weather: Weather, start_s: int, end_s: int) -> Conditions:
    local_s = calendar.local_s(zone, np.arange(start_s, end_s, QUARTER_S))
    return Conditions(
        outdoor_c=fill_from_days_before(weather.temperature_c.window(start_s, end_s), NO_WEATHER_C),
        solar_kw_m2=fill_from_days_before(weather.solar_w_m2.window(start_s, end_s), 0.0) / 1000,
        hour=local_s % DAY_S // HOUR_S,
    )
