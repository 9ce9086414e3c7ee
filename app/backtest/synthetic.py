"""Generated Danish weather and prices, for runs with no files.

Each value is a pure function of the seed and the absolute time, so any window agrees with any other.
The figures are set by eye to resemble DK1 and central Jutland in 2023 and 2024.
"""

from enum import IntEnum, auto

import numpy as np
from scipy.special import expit, ndtri

from app.core.arrays import Floats, Ints
from app.core.series import RegulatingPrices, Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, ceil_s, floor_s
from app.market import calendar

_LATITUDE_DEG, _LONGITUDE_DEG = 56.2, 9.5
_YEAR_S = 365.2425 * DAY_S
_MEAN_C = 8.5

# The price that demand adds in each local hour, in EUR/MWh: a morning and an evening peak.
_DEMAND_HOURS = (0, 3, 5, 8, 11, 14, 16, 18, 19, 21, 24)
_WORKDAY_EUR_MWH = (-8, -18, -12, 32, 14, 8, 20, 52, 48, 16, -8)
_WEEKEND_EUR_MWH = (-10, -20, -20, -10, -10, -14, -2, 24, 24, 6, -10)


class _Stream(IntEnum):
    """Independent sources of noise."""

    SEASON = auto()
    FRONTS = auto()
    SHOWERS = auto()
    OVERCAST = auto()
    CLOUDS = auto()
    WIND = auto()
    GUSTS = auto()
    FUEL = auto()
    AUCTION = auto()
    WIND_ERROR = auto()
    LOAD_ERROR = auto()


def generate_weather(seed: int, start_s: int, end_s: int) -> Weather:
    """Return the outdoor temperature and the global radiation of each quarter-hour."""
    starts_s = np.arange(floor_s(start_s, QUARTER_S), end_s, QUARTER_S)
    middles_s = starts_s + QUARTER_S // 2
    return Weather(
        Series(floor_s(start_s, QUARTER_S), _temperature_c(seed, middles_s).round(2)),
        Series(floor_s(start_s, QUARTER_S), _solar_w_m2(seed, middles_s).round(1)),
    )


def generate_prices(seed: int, zone: str, start_s: int, end_s: int) -> Series:
    """Return hourly day-ahead prices in EUR/MWh, which follow the weather of the same seed."""
    hours_s = np.arange(floor_s(start_s, HOUR_S), ceil_s(end_s, HOUR_S), HOUR_S)
    middles_s = hours_s + HOUR_S // 2
    local_s = calendar.local_s(zone, hours_s)
    hour = local_s % DAY_S / HOUR_S
    weekend = (local_s // DAY_S + 3) % 7 >= 5  # 1970 began on a Thursday
    demand = np.where(
        weekend,
        np.interp(hour, _DEMAND_HOURS, _WEEKEND_EUR_MWH),
        np.interp(hour, _DEMAND_HOURS, _WORKDAY_EUR_MWH),
    )
    wind = _wind_share(seed, middles_s)
    fuel = 112 * np.exp(0.12 * _noise(seed, _Stream.FUEL, middles_s, 20 * DAY_S))
    price = (
        fuel
        + demand * (1.25 - 0.8 * wind)
        - 118 * wind**1.5
        - 0.11 * _solar_w_m2(seed, middles_s)
        + 1.0 * (_MEAN_C - _temperature_c(seed, middles_s))
        + 5 * _noise(seed, _Stream.AUCTION, middles_s, 2 * HOUR_S)
    )
    price = np.where(price < 0, 0.35 * price, price)  # turbines stop as the price turns negative
    hourly = Series.from_rows(hours_s, price.round(2) + 0.0, HOUR_S)
    return hourly.between(floor_s(start_s, QUARTER_S), ceil_s(end_s, QUARTER_S))


def generate_regulating(seed: int, zone: str, start_s: int, end_s: int) -> RegulatingPrices:
    """Return each quarter-hour's prices around the same seed's spot price. A direction lasts for hours."""
    spot = generate_prices(seed, zone, start_s, end_s)
    middles_s = spot.starts_s + QUARTER_S // 2
    shortage = 0.9 * _noise(seed, _Stream.WIND_ERROR, middles_s, 4 * HOUR_S)
    shortage += 0.44 * _noise(seed, _Stream.LOAD_ERROR, middles_s, HOUR_S)
    # Small imbalances are not regulated. Up is rarer than down, and its price climbs faster.
    above = np.where(shortage > 0.6, 15 * np.exp(1.6 * (shortage - 0.6)), 0.0)
    below = np.where(shortage < -0.4, 8 - 40 * (shortage + 0.4), 0.0)
    up, down, imbalance = (
        Series(spot.start_s, (spot.values + spread).round(2) + 0.0)
        for spread in (above, -below, above - below)
    )
    return RegulatingPrices(up, down, imbalance)


def _temperature_c(seed: int, times_s: Ints) -> Floats:
    summer = -_yearly(times_s, peak_day=27)
    afternoon = np.cos(2 * np.pi * (_solar_hour(times_s) - 14.5) / 24)
    daily_swing_k = (2.6 + 1.7 * _yearly(times_s, peak_day=172)) * (1.4 - 0.8 * _cloud_share(seed, times_s))
    # Each spell is undone five weeks later, so that every year's mean is near the climate's.
    spells_k = (_spells_k(seed, times_s) - _spells_k(seed, times_s - 35 * DAY_S)) / np.sqrt(2)
    return _MEAN_C + 7.8 * summer + daily_swing_k * afternoon + spells_k * (1 - 0.2 * summer)


def _spells_k(seed: int, times_s: Ints) -> Floats:
    return (
        1.3 * _noise(seed, _Stream.SEASON, times_s, 9 * DAY_S)
        + 2.1 * _noise(seed, _Stream.FRONTS, times_s, 3 * DAY_S)
        + 0.6 * _noise(seed, _Stream.SHOWERS, times_s, 7 * HOUR_S)
    )


def _solar_w_m2(seed: int, times_s: Ints) -> Floats:
    declination = np.radians(23.44) * _yearly(times_s, peak_day=172)
    latitude = np.radians(_LATITUDE_DEG)
    hour_angle = 2 * np.pi * (_solar_hour(times_s) - 12) / 24
    height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(
        hour_angle
    )
    clear_sky_w_m2 = 1050 * np.maximum(height, 0) ** 1.15
    return clear_sky_w_m2 * (1 - 0.8 * _cloud_share(seed, times_s) ** 2)


def _cloud_share(seed: int, times_s: Ints) -> Floats:
    return expit(
        0.9
        + 0.5 * _yearly(times_s, peak_day=340)
        + 1.6 * _noise(seed, _Stream.OVERCAST, times_s, 31 * HOUR_S)
        + 0.7 * _noise(seed, _Stream.CLOUDS, times_s, 3 * HOUR_S)
    )


def _wind_share(seed: int, times_s: Ints) -> Floats:
    """Return the turbines' output as a share of their capacity."""
    return expit(
        -0.7
        + 0.5 * _yearly(times_s, peak_day=5)
        + 1.4 * _noise(seed, _Stream.WIND, times_s, 53 * HOUR_S)
        + 0.5 * _noise(seed, _Stream.GUSTS, times_s, 11 * HOUR_S)
    )


def _yearly(times_s: Ints, *, peak_day: int) -> Floats:
    return np.cos(2 * np.pi * (times_s - peak_day * DAY_S) / _YEAR_S)


def _solar_hour(times_s: Ints) -> Floats:
    return times_s % DAY_S / HOUR_S + _LONGITUDE_DEG / 15


def _noise(seed: int, stream: _Stream, times_s: Ints, spacing_s: int) -> Floats:
    """Return smooth noise of unit variance, through independent values `spacing_s` apart."""
    knot, past_s = np.divmod(times_s, spacing_s)
    share = past_s / spacing_s
    angle = np.pi / 2 * share**2 * (3 - 2 * share)
    return _normal(seed, stream, knot) * np.cos(angle) + _normal(seed, stream, knot + 1) * np.sin(angle)


def _normal(seed: int, stream: _Stream, knot: Ints) -> Floats:
    """Hash each knot to a standard normal value, with SplitMix64's mixing."""
    key = np.random.SeedSequence([seed, int(stream)]).generate_state(1, np.uint64)
    bits = key + knot.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
