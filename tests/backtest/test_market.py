from datetime import date, timedelta

import numpy as np
import pytest

from app.backtest.market import NOTICE_S, SimulatedMarket, taken_bids
from app.backtest.results import World
from app.core.series import RegulatingPrices, Series, Weather
from app.core.trades import Activation, Bid, Block, Direction, Order

UP, DOWN, NAN = Direction.UP, Direction.DOWN, np.nan
LADDER = [(UP, 1, 10.0, 120.0), (UP, 2, 20.0, 150.0), (DOWN, 1, 30.0, 80.0), (DOWN, 2, 40.0, -10.0)]
BIDS = [Bid(start_s, *step) for start_s in (0, 900, 1800) for step in LADDER]


def world_of(up, down, imbalance, elsewhere=NAN):
    """Three quarter-hours, with these prices in the middle one, whose spot price is 100."""
    spot, *regulating = (
        Series(0, np.array([elsewhere, price, elsewhere], float)) for price in (100, up, down, imbalance)
    )
    return World(0, 2700, spot, Weather(), RegulatingPrices(*regulating))


@pytest.mark.parametrize("elsewhere", [NAN, -5000, 5000])
@pytest.mark.parametrize(
    ("prices", "taken_kw"),
    [
        pytest.param((100, 100, 100), [], id="no regulation"),
        pytest.param((119, 100, 119), [], id="short of the bid"),
        pytest.param((120, 100, 120), [10], id="at the bid"),
        pytest.param((400, 100, 400), [10, 20], id="both steps"),
        pytest.param((100, 0, 0), [30], id="down"),
        pytest.param((100, -20, -20), [30, 40], id="negative"),
        pytest.param((400, 0, 0), [30], id="both ways, down dominating"),
        pytest.param((NAN, NAN, 130), [10], id="only an imbalance price"),
        pytest.param((NAN, NAN, NAN), [], id="no prices"),
    ],
)
def test_a_bid_is_taken_on_its_own_quarter_hours_prices_alone(prices, taken_kw, elsewhere):
    world = world_of(*prices, elsewhere)
    taken = taken_bids(BIDS, 900, world.prices_eur_mwh, world.regulating)
    assert [(bid.start_s, bid.power_kw) for bid in taken] == [(900, kw) for kw in taken_kw]


def test_an_activation_comes_just_before_its_quarter_hour_and_is_recorded():
    market = SimulatedMarket(world_of(130, 100, 130), 1, 0.0)
    ordered = {now_s: taken for now_s in range(-900, 2700, 300) if (taken := market.activate(BIDS, now_s))}
    assert ordered == {900 - NOTICE_S: [Activation(UP, 10.0, 900, 1800)]}
    assert [market.activated_kw[way].tolist() for way in Direction] == [[0, 10, 0], [0, 0, 0]]
    assert [market.offered_kw[way].tolist() for way in Direction] == [[30] * 3, [70] * 3]
    assert market.activations == 1


@pytest.mark.parametrize(("blocks", "share"), [(1, 0.0), (2, 0.2)])
def test_groups_are_refused_at_the_set_rate_and_plain_profiles_never(blocks, share):
    market, group = SimulatedMarket(world_of(NAN, NAN, NAN), 1, 0.2), (Block(np.ones(96), 4000.0),) * blocks
    refused = [market.rejects(Order(date(2024, 1, 1) + timedelta(days=day), 0, group)) for day in range(1000)]
    assert np.mean(refused) == pytest.approx(share, rel=0.2)
