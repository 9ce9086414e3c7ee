"""What goes into a back-test's closed loop and what comes out of it."""

from dataclasses import dataclass, field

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
    heat_kwh: Floats  # that the rooms asked of a buffer tank
    unmet_heat_kwh: Floats  # what it could not give of that
    members: dict[str, "MemberTrace"] = field(default_factory=dict)  # each kind's own, if the fleet is mixed


@dataclass(frozen=True)
class MemberTrace:
    devices: int
    trace: Trace


@dataclass(frozen=True)
class ForecastScore:
    """Tomorrow's prices as seen before the gate, over the run's days.

    The money left is what the order made from it costs at the true prices, less the worth of the heat that it
    stores, beyond the order made from the true prices. The pool's state is the same for both.
    """

    mean_error_eur_mwh: float
    rms_error_eur_mwh: float
    money_left_eur: float


@dataclass(frozen=True)
class ControlledRun:
    trace: Trace
    metered_kw: Floats  # by the readings, as the service would settle it; NaN where none came
    purchased_kw: Floats
    reference_kw: Floats
    alerts: dict[str, int]  # each alert's text, and how often it was raised
    up_kw: Floats  # activated, both positive; `reference_kw` does not include them
    down_kw: Floats
    activations: int  # bids that were taken
    offered_up_kw: Floats
    offered_down_kw: Floats
    no_bids_reason: str | None  # why the pool offered nothing at all
    uncleared_orders: int  # days for which the auction gave nothing
    forecasts: dict[str, ForecastScore]  # empty unless they were compared


@dataclass(frozen=True)
class Runs:
    baseline: Trace
    controlled: ControlledRun
    perfect_foresight: ControlledRun
    day_ahead_only: ControlledRun | None = None  # the controlled run again without bids, if it may bid
