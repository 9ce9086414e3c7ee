"""Made-up winter weather and hourly prices for the outside plant."""

from dataclasses import dataclass

import numpy as np

START_S = 1_707_692_400  # Monday 2024-02-12 00:00 in Copenhagen; no clock change for six weeks
HOUR_S = 3600
DAY_S = 86_400
FORECAST_DAYS = 4

# A working day's price, as a share of the day's level, from midnight on.
_PRICE_SHAPE = [
    *(0.66, 0.60, 0.57, 0.56, 0.60, 0.72, 1.00, 1.35, 1.42, 1.22, 1.04, 0.93),
    *(0.86, 0.82, 0.86, 1.00, 1.25, 1.62, 1.68, 1.42, 1.14, 0.98, 0.86, 0.74),
]


@dataclass(frozen=True)
class World:
    """One value an hour from `START_S`."""

    price_eur_mwh: np.ndarray
    outdoor_c: np.ndarray
    solar_w_m2: np.ndarray

    def weather_at(self, time_s):
        hour = (time_s - START_S) / HOUR_S - 0.5  # an hour's value is that of its middle
        hours = np.arange(len(self.outdoor_c))
        return np.interp(hour, hours, self.outdoor_c), np.interp(hour, hours, self.solar_w_m2)

    def forecast(self, now_s):
        """Return hour numbers, temperatures and sun from now on, with an error that grows with lead time."""
        first = (now_s - START_S) // HOUR_S
        hours = np.arange(first, first + FORECAST_DAYS * 24)
        random = np.random.default_rng(now_s)
        error_k = np.cumsum(random.normal(0, 0.15, len(hours)))
        sun_share = np.exp(np.cumsum(random.normal(0, 0.04, len(hours))))
        return hours, self.outdoor_c[hours] + error_k, np.minimum(self.solar_w_m2[hours] * sun_share, 900)


def make_world(days, seed=1, mean_outdoor_c=-1.0):
    random = np.random.default_rng([seed, 1])
    days += FORECAST_DAYS + 2
    hours = np.arange(days * 24)
    of_day = hours % 24

    def wander(spread):
        """Return a smooth curve through one random value a day, each like the one before."""
        daily = np.convolve(random.normal(0, spread, days + 3), [0.4, 0.82, 0.4], "valid")
        return np.interp(hours / 24, np.arange(days + 1), daily)

    clearness = np.clip(0.5 + wander(0.3), 0.1, 1.0)
    swing_k = (1 + 3 * clearness) * np.cos(2 * np.pi * (of_day - 14.5) / 24)
    daylight = np.maximum(np.cos(np.pi * (of_day - 12) / 10), 0) * (np.abs(of_day - 12) < 5)
    weekend = hours // 24 % 7 >= 5
    shape = 1 + (np.array(_PRICE_SHAPE)[of_day] - 1) * np.where(weekend, 0.6, 1.0)
    price = 85 * np.exp(wander(0.25)) * shape - 12 * weekend + random.normal(0, 4, len(hours))
    return World(price.round(2), mean_outdoor_c + wander(3.0) + swing_k, 380 * clearness * daylight)
