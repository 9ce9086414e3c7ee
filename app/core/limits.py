"""The range that a real value can have. Routes and file readers refuse what lies outside it."""

from typing import NamedTuple

from app.core.timegrid import DAY_S


class Range(NamedTuple):
    low: float
    high: float


OUTDOOR_C = Range(-60.0, 60.0)
INDOOR_C = Range(-10.0, 50.0)
THERMOSTAT_C = Range(25.0, 95.0)  # of a water heater
LEAST_THERMOSTAT_C = 40.0  # a band that ends below this is a room's band, not a tank's
WATER_C = Range(-5.0, 100.0)
SOLAR_W_M2 = Range(0.0, 1500.0)
# Wider than the auction's harmonised limits, which move.
SPOT_EUR_MWH = Range(-900.0, 9000.0)
REGULATING_EUR_MWH = Range(-15_000.0, 15_000.0)
RATED_KW = Range(0.05, 250.0)
# A real reading can pass the compressor's rating, most of all while the immersion heater is on.
OVERLOAD_FACTOR = 1.5
IMMERSION_HEATER_KW = 15.0
LEAST_POWER_KW = -0.05  # a meter's offset at standby reads down to this, and means zero
TOTAL_KWH = Range(0.0, 1e10)
COARSEST_STEP_KWH = 1.0  # of a counter
LONGEST_COUNTED_GAP_S = 31 * DAY_S  # two totals further apart give no energy

# Meters and loggers write these for "no value".
NO_VALUE_CODES = (-99_999.0, -32_768.0, -9999.0, -999.9, -999.0, 9999.0, 32_767.0, 65_535.0, 99_999.0)
MISSING_SENSOR_C = -127.0  # what a 1-Wire thermometer reads when it is unplugged
_REGULATING_PRICES = ("imbalance_eur_mwh", "up_eur_mwh", "down_eur_mwh")
_REAL_REGULATING_EUR_MWH = (-999.0, 9999.0)  # bids are placed at such prices, and can set the market's


def no_value_codes(name: str) -> tuple[float, ...]:
    """Return the numbers that mean "no value" in the field or column `name`."""
    if name == "energy_kwh":  # a counter passes every positive number
        return tuple(code for code in NO_VALUE_CODES if code < 0)
    if name in _REGULATING_PRICES:
        return tuple(code for code in NO_VALUE_CODES if code not in _REAL_REGULATING_EUR_MWH)
    return (*NO_VALUE_CODES, MISSING_SENSOR_C) if name.endswith("_c") else NO_VALUE_CODES
