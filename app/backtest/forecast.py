"""What the controller may know of the world at a given time."""

import numpy as np

from app.backtest.results import World
from app.core.arrays import Floats
from app.core.filters import first_order
from app.core.records import DAILY_SPAN
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.market import calendar

FORECAST_S = 3 * DAY_S
# The error's deviation is the first figure at no lead, and grows by the second with each day.
_TEMPERATURE_ERROR_K = (0.3, 0.6)
_SOLAR_ERROR_SHARE = (0.1, 0.15)
_ERROR_PERSISTENCE_H = 12.0


class Outlooks:
    """Prices once they are published, and recorded weather with an error that grows with lead time.

    With `perfect_foresight`, the true prices and weather as far as the controller plans.
    """

    def __init__(self, world: World, zone: str, seed: int, first_s: int, *, perfect_foresight: bool) -> None:
        self._world, self._zone, self._perfect = world, zone, perfect_foresight
        quarters = (world.end_s + DAILY_SPAN.ahead_s - first_s) // QUARTER_S + 1
        self._errors = [Series(first_s, _persistent_noise(quarters, [seed, stream])) for stream in (10, 11)]

    def prices_eur_mwh(self, now_s: int) -> Series:
        start_s, end_s = DAILY_SPAN.around(now_s)
        known_s = end_s if self._perfect else calendar.published_until_s(self._zone, now_s)
        return self._world.prices_eur_mwh.between(start_s, known_s)

    def weather(self, now_s: int) -> Weather:
        start_s, hour_s = DAILY_SPAN.around(now_s)[0], now_s - now_s % HOUR_S
        end_s = hour_s + FORECAST_S
        temperature_c = self._world.weather.temperature_c.between(start_s, end_s)
        solar_w_m2 = self._world.weather.solar_w_m2.between(start_s, end_s)
        if not self._perfect:
            lead_days = np.arange(0, FORECAST_S, QUARTER_S) / DAY_S
            error_k, error_share = (
                errors.window(hour_s, end_s) * (at_once + each_day * lead_days)
                for errors, (at_once, each_day) in zip(
                    self._errors, (_TEMPERATURE_ERROR_K, _SOLAR_ERROR_SHARE), strict=True
                )
            )
            temperature_c.values[-len(lead_days) :] += error_k
            solar_w_m2.values[-len(lead_days) :] *= np.maximum(1 + error_share, 0.0)
        return Weather(temperature_c, solar_w_m2)


def _persistent_noise(quarters: int, seed: list[int]) -> Floats:
    """Return noise with a deviation of 1. A longer run begins with the same values."""
    kept = np.exp(-QUARTER_S / HOUR_S / _ERROR_PERSISTENCE_H)
    return first_order(np.random.default_rng(seed).standard_normal(quarters), kept, np.sqrt(1 - kept**2))
