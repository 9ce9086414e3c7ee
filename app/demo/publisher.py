"""Generated prices and weather, given to the service when real ones would be."""

from collections.abc import Callable

import numpy as np

from app.backtest.forecast import FORECAST_S, Outlooks
from app.backtest.results import World
from app.backtest.scenario import Scenario
from app.backtest.synthetic import generate_prices, generate_weather
from app.core.series import RegulatingPrices, Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, floor_s
from app.demo.link import ServiceLink
from app.kinds.registry import needs_weather
from app.market import calendar

_PRICE_HISTORY_S = 14 * DAY_S  # for the service's price forecast
_FORECAST_EVERY_S = 3 * HOUR_S


class Publisher:
    def __init__(
        self, link: ServiceLink, scenario: Scenario, say: Callable[[str], None], *, with_prices: bool = True
    ) -> None:
        self._link, self._say, self._with_prices = link, say, with_prices
        self._zone, self._seed = scenario.pool.zone, scenario.run.seed
        self._with_weather = needs_weather(scenario.pool.kind)
        self._prices_until_s: int | None = None
        self._forecast_s: int | None = None
        self.has_other_prices = False

    def publish_due(self, now_s: int) -> None:
        """What fails to reach the service is still due the next time."""
        until_s = calendar.published_until_s(self._zone, now_s)
        if self._with_prices and until_s != self._prices_until_s:
            self._publish_prices(now_s, until_s)
            self._prices_until_s = until_s
        if self._with_weather and now_s >= (self._forecast_s or 0) + _FORECAST_EVERY_S:
            self._publish_weather(now_s)
            self._forecast_s = floor_s(now_s, HOUR_S)

    def _publish_prices(self, now_s: int, until_s: int) -> None:
        """Fill only quarter-hours that have no price, since the zone's other pools are settled on these."""
        today_s = calendar.day_start_s(self._zone, calendar.day_of(self._zone, now_s))
        start_s = self._prices_until_s or today_s - _PRICE_HISTORY_S
        generated = generate_prices(self._seed, self._zone, start_s, until_s).values
        stored = self._link.prices_eur_mwh(start_s, until_s).window(start_s, until_s)
        known = ~np.isnan(stored)
        if not self.has_other_prices and not np.allclose(stored[known], generated[known]):
            self.has_other_prices = True
            self._say(
                f"{self._zone} has prices from elsewhere, and they stay. Generated ones fill what is missing "
                "from today on; --no-prices turns that off"
            )
        missing = Series(start_s, np.where(known, np.nan, generated))
        self._link.put_prices(missing.between(today_s, until_s) if self.has_other_prices else missing)

    def _publish_weather(self, now_s: int) -> None:
        """Send what has happened since the last forecast, and a new one with the back-test's error."""
        hour_s = floor_s(now_s, HOUR_S)
        start_s, end_s = self._forecast_s or hour_s - DAY_S, hour_s + FORECAST_S
        world = World(
            hour_s, hour_s, Series(), generate_weather(self._seed, start_s, end_s), RegulatingPrices()
        )
        outlooks = Outlooks(world, self._zone, self._seed + hour_s, start_s, perfect_foresight=False)
        forecast = outlooks.weather(now_s)
        self._link.put_weather(Weather(forecast.temperature_c.between(start_s, end_s), forecast.solar_w_m2))
