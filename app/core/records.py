"""What a driver gives to a step of the controller, and what it must store afterwards."""

from dataclasses import dataclass, field
from typing import Any, Literal

from app.core.alerts import Condition
from app.core.devices import Schedules
from app.core.rollup import Rollup
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, floor_s
from app.core.trades import Activation, Bid, Order

ModelParameters = dict[str, Any]  # plain JSON


@dataclass(frozen=True)
class Span:
    """How much a step reads. A driver may pass more; the result is the same."""

    back_s: int
    ahead_s: int

    def around(self, now_s: int) -> tuple[int, int]:
        hour_s = floor_s(now_s, HOUR_S)
        return hour_s - self.back_s, hour_s + self.ahead_s


DAILY_SPAN = Span(back_s=42 * DAY_S, ahead_s=4 * DAY_S)
HOURLY_SPAN = Span(back_s=3 * DAY_S, ahead_s=4 * DAY_S)  # prices and weather take the daily span
DISPATCH_SPAN = Span(back_s=HOUR_S, ahead_s=3 * HOUR_S)


@dataclass(frozen=True)
class Situation:
    """What is known of a pool and its market now. Power is the pool's total."""

    model: ModelParameters | None  # the one in use; None until a fit has been accepted
    history: Rollup
    prices_eur_mwh: Series
    weather: Weather
    purchased_kw: Series
    reference_kw: Series  # without activations
    bought_forecast_eur_mwh: Series = field(default_factory=Series)  # replaces our own where it is known
    bids: tuple[Bid, ...] = ()  # at least those that are not over
    withdrawn_bids: tuple[Bid, ...] = ()  # they bind nothing, but their hour is not offered again
    activations: tuple[Activation, ...] = ()  # at least those that touch the dispatch span or lie after it
    assigned_kw: Series = field(default_factory=Series)  # the schedules of the pool's FlexOffers
    ordered_until_s: int = 0  # the end of today's order; needed only if it reaches into tomorrow's
    alerts: tuple[Condition, ...] = ()  # about what could not be loaded


@dataclass(frozen=True)
class Fit:
    """A newly fitted model and how it did on held-out data. It replaces the one in use if `accepted`."""

    parameters: ModelParameters
    holdout_rmse: float
    in_use_rmse: float
    hours: int
    accepted: bool
    unit: Literal["k", "kw"] = "k"  # of the errors: the mean indoor temperature, or the mean device's power


@dataclass(frozen=True)
class Plan:
    """Series to merge into the stored ones. `alerts` say what was missing or failed, and what was done."""

    reference_kw: Series = field(default_factory=Series)
    purchased_kw: Series = field(default_factory=Series)
    alerts: tuple[Condition, ...] = ()
    order: Order | None = None
    bids: tuple[Bid, ...] = ()  # new ones; a bid never changes


@dataclass(frozen=True)
class Dispatch:
    """New schedules, and sums to add to the roll-up."""

    schedules: Schedules
    history: Rollup
