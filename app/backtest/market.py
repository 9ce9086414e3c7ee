"""The simulated balance responsible party and auction. The pool sees only what they tell it."""

from collections.abc import Iterable

import numpy as np

from app.backtest.results import World
from app.core.series import RegulatingPrices, Series
from app.core.timegrid import QUARTER_S, SLOT_S
from app.core.trades import Activation, Bid, Direction, Order

# Scheduled activations come 7.5 minutes ahead. This is the first tick after that.
NOTICE_S = SLOT_S
_SAME_PRICE_EUR_MWH = 0.5  # recorded prices that are converted from kroner miss the spot price by cents


def taken_bids(bids: Iterable[Bid], start_s: int, spot: Series, regulating: RegulatingPrices) -> list[Bid]:
    """Return the bids of one quarter-hour that its regulating price passes, in the system's direction.

    Only that quarter-hour's prices are read. An unknown up or down price is the imbalance price.
    """
    spot_eur_mwh, imbalance_eur_mwh = spot.at(start_s), regulating.imbalance_eur_mwh.at(start_s)
    recorded = {
        Direction.UP: regulating.up_eur_mwh.at(start_s),
        Direction.DOWN: regulating.down_eur_mwh.at(start_s),
    }
    prices = {way: imbalance_eur_mwh if np.isnan(price) else price for way, price in recorded.items()}
    ways = [way for way, price in prices.items() if way.sign * (spot_eur_mwh - price) > _SAME_PRICE_EUR_MWH]
    if len(ways) == 2:  # regulated both ways: the imbalance price tells which dominated
        ways = [way for way in ways if way.sign * (spot_eur_mwh - imbalance_eur_mwh) > 0]
    return [
        bid
        for bid in bids
        if bid.start_s == start_s
        and bid.direction in ways
        and bid.direction.sign * (bid.price_eur_mwh - prices[bid.direction]) >= 0
    ]


class SimulatedMarket:
    """It also records, for each quarter-hour of the run, what was offered and activated."""

    def __init__(self, world: World, seed: int, rejection_share: float) -> None:
        self._world, self._seed, self._rejection_share = world, seed, rejection_share
        quarters = (world.end_s - world.start_s) // QUARTER_S
        self.offered_kw = {direction: np.zeros(quarters) for direction in Direction}
        self.activated_kw = {direction: np.zeros(quarters) for direction in Direction}
        self.activations = 0

    def rejects(self, order: Order) -> bool:
        """Blocks can be refused though they are in the money. A plain profile cannot."""
        draw = np.random.default_rng([self._seed, 12, order.day.toordinal()]).random()
        return len(order.blocks) > 1 and draw < self._rejection_share

    def activate(self, bids: list[Bid], now_s: int) -> list[Activation]:
        """Return the activations that are ordered now."""
        start_s, world = now_s + NOTICE_S, self._world
        if start_s % QUARTER_S or not bids:
            return []
        taken = taken_bids(bids, start_s, world.prices_eur_mwh, world.regulating)
        if world.start_s <= start_s < world.end_s:
            quarter = (start_s - world.start_s) // QUARTER_S
            for bid in bids:
                self.offered_kw[bid.direction][quarter] += bid.power_kw * (bid.start_s == start_s)
            for bid in taken:
                self.activated_kw[bid.direction][quarter] += bid.power_kw
            self.activations += len(taken)
        return [Activation(bid.direction, bid.power_kw, bid.start_s, bid.end_s) for bid in taken]
