"""A simulated balance responsible party: it takes the pool's bids at generated regulating prices."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from app.backtest.market import NOTICE_S, taken_bids
from app.backtest.scenario import Scenario
from app.backtest.synthetic import generate_prices, generate_regulating
from app.core.arrays import Floats
from app.core.errors import HeatpoolError, UnavailableError
from app.core.series import RegulatingPrices
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, floor_s
from app.core.trades import Bid, Direction
from app.demo.link import ServiceLink

_SEARCHED_S = 14 * DAY_S  # either side of the start, for regulating prices from elsewhere
_KEPT_BIDS = 1000  # several hours' worth


@dataclass(frozen=True)
class Trading:
    """One hour of the regulating market."""

    start_s: int
    prices: RegulatingPrices = field(default_factory=RegulatingPrices)
    offered: tuple[Bid, ...] = ()
    taken: tuple[Bid, ...] = ()

    def power_kw(self, bids: Iterable[Bid], direction: Direction) -> Floats:
        total_kw = np.zeros(HOUR_S // QUARTER_S)
        for bid in bids:
            if bid.direction is direction:
                total_kw[(bid.start_s - self.start_s) // QUARTER_S] += bid.power_kw
        return total_kw


class SimulatedBrp:
    """Once `plays` is false it writes nothing, because the zone's other pools settle on the same prices."""

    def __init__(
        self, link: ServiceLink, scenario: Scenario, say: Callable[[str], None], *, plays: bool
    ) -> None:
        self.plays = plays
        self._link, self._say, self._zone, self._seed = link, say, scenario.pool.zone, scenario.run.seed
        self._published_until_s: int | None = None
        self._offered: deque[Bid] = deque(maxlen=_KEPT_BIDS)
        self._taken: deque[Bid] = deque(maxlen=_KEPT_BIDS)

    def withdraw(self, cause: str) -> None:
        if self.plays:
            self._say(f"{cause}, so no bids are taken and no regulating prices are published")
        self.plays = False

    def publish_due(self, now_s: int) -> None:
        """Publish the hours that are over. What fails to reach the service is still due the next time."""
        start_s, until_s = self._published_until_s, floor_s(now_s, HOUR_S)
        if not self.plays or until_s == start_s:
            return
        searched_s = _SEARCHED_S if start_s is None else DAY_S
        span_s = (start_s or until_s) - searched_s, until_s + searched_s
        stored = self._link.imbalance_eur_mwh(*span_s).window(*span_s)
        known = ~np.isnan(stored)
        if not np.allclose(stored[known], self._prices(*span_s).imbalance_eur_mwh.values[known]):
            self.withdraw(f"{self._zone} has regulating prices from elsewhere")
        elif start_s is not None:
            self._link.put_regulating_prices(self._prices(start_s, until_s))
        self._published_until_s = until_s

    def activate_due(self, now_s: int) -> None:
        """Take the bids of the quarter-hour that is about to start, by the back-test's rule."""
        start_s = now_s + NOTICE_S
        if not self.plays or start_s % QUARTER_S:
            return
        ids = {bid: id_ for id_, bid in self._link.bids().items() if bid.start_s == start_s}
        self._offered.extend(ids)
        span_s = start_s, start_s + QUARTER_S
        spot = generate_prices(self._seed, self._zone, *span_s)
        for bid in taken_bids(ids, start_s, spot, self._prices(*span_s)):
            try:
                self._link.activate(ids[bid], bid)
            except UnavailableError:
                raise
            except HeatpoolError as refusal:
                self._say(f"A bid could not be taken: {refusal}")
            else:
                self._taken.append(bid)

    def trading(self, hour_s: int) -> Trading:
        """Return what happened in a recent hour."""
        offered, taken = (
            tuple(bid for bid in bids if hour_s <= bid.start_s < hour_s + HOUR_S)
            for bids in (self._offered, self._taken)
        )
        prices = self._prices(hour_s, hour_s + HOUR_S) if self.plays else RegulatingPrices()
        return Trading(hour_s, prices, offered, taken)

    def _prices(self, start_s: int, end_s: int) -> RegulatingPrices:
        return generate_regulating(self._seed, self._zone, start_s, end_s)
