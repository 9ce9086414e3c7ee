"""Fits a pool's bids to the market's rules, and notes each bid that was changed or left out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

from app.core.timegrid import MINUTE_S, format_time
from app.core.trades import Bid, Direction
from app.market.calendar import auction_day_of

MAX_MW = 9999
PRICE_LIMIT_EUR_MWH = 10_000


@dataclass(frozen=True)
class MarketBid:
    id: str
    bid: Bid
    power_mw: int
    price_eur_mwh: float
    is_sustained: bool = False  # through the next quarter-hour, as a direct activation needs


@dataclass(frozen=True)
class Selection:
    offered: list[MarketBid]
    left_out: list[str]
    rounded: list[str]


def select(
    bids: Mapping[str, Bid], *, now_s: int, gate_minutes: int, min_mw: int, day: date | None = None
) -> Selection:
    """A document holds one Central European day: `day`, or else the first that has a bid to offer."""
    offered, left_out, rounded = [], [], []
    for bid_id, bid in sorted(bids.items(), key=lambda item: item[1].start_s):
        fitted = MarketBid(bid_id, bid, math.floor(round(bid.power_kw / 1000, 9)), _price_eur_mwh(bid))
        gate_s, its_day = bid.start_s - gate_minutes * MINUTE_S, auction_day_of(bid.start_s)
        name = f"bid {bid_id} ({bid.direction}, {bid.power_kw:,.10g} kW, {format_time(bid.start_s)})"
        if now_s >= gate_s:
            left_out.append(f"Left out {name}: its gate closed at {format_time(gate_s)}.")
        elif fitted.power_mw < min_mw:
            left_out.append(f"Left out {name}: the smallest bid is {min_mw} MW.")
        elif abs(fitted.price_eur_mwh) > PRICE_LIMIT_EUR_MWH:
            left_out.append(f"Left out {name}: its price is beyond {PRICE_LIMIT_EUR_MWH:,} EUR/MWh.")
        elif its_day != (day := day or its_day):
            left_out.append(f"Left out {name}: a document holds one day; ask for day={its_day}.")
        else:
            offered.append(fitted := replace(fitted, power_mw=min(fitted.power_mw, MAX_MW)))
            if not math.isclose(fitted.power_mw * 1000, bid.power_kw):
                rounded.append(f"Cut {name} to {fitted.power_mw} MW: volumes are whole MW, up to {MAX_MW}.")
    power_by_step_kw = {(bid.start_s, bid.direction, bid.step_number): bid.power_kw for bid in bids.values()}
    for index, each in enumerate(offered):
        next_kw = power_by_step_kw.get((each.bid.end_s, each.bid.direction, each.bid.step_number), 0.0)
        offered[index] = replace(each, is_sustained=round(next_kw, 6) >= each.power_mw * 1000)
    return Selection(offered, left_out, rounded)


def _price_eur_mwh(bid: Bid) -> float:
    """Round the price to the cent, in the direction that does not cost the pool money."""
    to_whole = math.ceil if bid.direction is Direction.UP else math.floor
    return to_whole(round(bid.price_eur_mwh * 100, 6)) / 100
