"""The range that a real value can have. Routes and file readers refuse what lies outside it."""

from typing import NamedTuple


class Range(NamedTuple):
    low: float
    high: float


OUTDOOR_C = Range(-60.0, 60.0)
INDOOR_C = Range(-10.0, 50.0)
WATER_C = Range(-5.0, 100.0)
SOLAR_W_M2 = Range(0.0, 1500.0)
# Wider than the auction's harmonised limits, which move.
SPOT_EUR_MWH = Range(-900.0, 9000.0)
REGULATING_EUR_MWH = Range(-15_000.0, 15_000.0)
RATED_KW = Range(0.05, 250.0)

# Meters and loggers write these for "no value".
NO_VALUE_CODES = (-99_999.0, -32_768.0, -9999.0, -999.9, -999.0, 9999.0, 32_767.0, 65_535.0, 99_999.0)
