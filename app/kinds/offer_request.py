"""What a kind is asked when it makes a FlexOffer, and what it answers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.core.arrays import Floats
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S
from app.learning.house.model import HouseModels
from app.planning.flexoffers.offer import Offer

RUNS = 1000  # as in Albano et al. 2022
WEATHER_BACK_S = 2 * DAY_S  # the history that fills gaps in the solar forecast

# Like the built-in `map`, or an executor's. The function, its items and its results can be pickled.
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Request:
    """`models` has a row for each device of the offer: all of the pool's, or the one at `device`."""

    models: HouseModels
    weather: Weather
    lead_kw: Series  # the pool's reference
    now_s: int
    start_s: int
    confidence: float
    device: int | None = None
    own_lead_kw: Series | None = None  # the schedule that the device follows until the start
    runs: int = RUNS


class Made(NamedTuple):
    offer: Offer
    modelled: int  # the other devices count as using what they usually do
    bounds_kwh: Floats  # each device's mean least and most
    most_kwh: Floats  # that each device can use in a slice
