"""What goes into a back-test's closed loop and what comes out of it."""

from dataclasses import dataclass

from app.core.arrays import Floats
from app.core.series import RegulatingPrices, Series, Weather


@dataclass(frozen=True)
class World:
    """What really happened. The run lasts from `start_s` to `end_s`, both local midnights.

    Prices and outdoor temperature are whole over the run. Before and after it they hold what there is.
    The sun and the regulating prices may be unknown anywhere.
    """

    start_s: int
    end_s: int
    prices_eur_mwh: Series
    weather: Weather
    regulating: RegulatingPrices


@dataclass(frozen=True)
class Trace:
    """One run of the fleet: its true values, one a quarter-hour from the world's `start_s`."""

    power_kw: Floats  # the pool's total
    indoor_c: Floats  # the mean of the houses
    coldest_c: Floats
    warmest_c: Floats
    discomfort_kh: Floats  # kelvin-hours outside the comfort band, summed over the houses
    starts: Floats  # compressor starts, summed over the houses
    hot_water_l: Floats  # litres drawn
    cold_water_l: Floats  # those of them that came out too cold


@dataclass(frozen=True)
class ControlledRun:
    trace: Trace
    purchased_kw: Floats
    reference_kw: Floats
    alerts: dict[str, int]  # each alert's text, and how often it was raised


@dataclass(frozen=True)
class Runs:
    baseline: Trace
    controlled: ControlledRun
    perfect_foresight: ControlledRun
