"""The simulated balance responsible party."""

import numpy as np
import pytest

from app.backtest.scenario import load_scenario
from app.backtest.synthetic import generate_prices, generate_regulating
from app.core.errors import ConflictError
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.core.trades import Bid, Direction
from app.demo.brp import SimulatedBrp
from app.demo.link import ServiceLink
from app.demo.remote_fleet import RemoteFleet
from tests.support.pools import START_S, hourly
from tests.support.service import OPERATOR_KEY

SCENARIO = load_scenario("heat-pumps", devices=3)
MONTH_S = START_S, START_S + 30 * DAY_S


def spread_eur_mwh():
    return (
        generate_regulating(1, "DK1", *MONTH_S).imbalance_eur_mwh.values
        - generate_prices(1, "DK1", *MONTH_S).values
    )


def test_generated_regulation_lasts_and_any_window_agrees():
    way = np.sign(spread_eur_mwh().round(2))
    assert all(0.15 < np.mean(way == each) < 0.5 for each in (-1, 0, 1))
    assert np.mean(way[4:] == way[:-4]) > 0.6
    window_s = START_S + QUARTER_S, START_S + DAY_S
    part, whole, other = (
        generate_regulating(seed, "DK1", *span_s).up_eur_mwh.window(*window_s)
        for seed, span_s in ((1, window_s), (1, MONTH_S), (2, MONTH_S))
    )
    assert part.tolist() == whole.tolist() != other.tolist()


def test_it_takes_passed_bids_five_minutes_ahead_and_outlives_a_refusal():
    start_s = START_S + QUARTER_S * int(spread_eur_mwh().argmax())
    offers = {
        "refused": Bid(start_s, Direction.UP, 0, 10.0, 0.0),
        "cheap": Bid(start_s, Direction.UP, 1, 20.0, 0.0),
        "dear": Bid(start_s, Direction.UP, 2, 40.0, 9000.0),
        "other way": Bid(start_s, Direction.DOWN, 0, 80.0, 9000.0),
    }
    asked, said = [], []

    class Link:
        def bids(self):
            return offers

        def activate(self, bid_id, _bid):
            asked.append(bid_id)
            if bid_id == "refused":
                raise ConflictError("it is beyond the pool")

    brp = SimulatedBrp(Link(), SCENARIO, said.append, plays=True)
    for slots_ahead in (3, 2, 1, 0):
        brp.activate_due(start_s - slots_ahead * SLOT_S)
        assert asked == ([] if slots_ahead > 1 else ["refused", "cheap"])
    assert brp.trading(start_s - start_s % HOUR_S).taken == (offers["cheap"],)
    assert said == ["A bid could not be taken: it is beyond the pool"]


@pytest.mark.parametrize("zone_has", ["nothing", "prices", "regulating-prices", "its operator's word"])
def test_it_publishes_hours_that_are_over_and_only_in_a_generated_zone(api, zone_has):
    if zone_has.endswith("prices"):
        column = "price_eur_mwh" if zone_has == "prices" else "imbalance_eur_mwh"
        api.ok("PUT", f"/v1/zones/DK1/{zone_has}", hourly(-30, -28, **{column: -12.5}))
    link = ServiceLink(api, OPERATOR_KEY, SCENARIO)
    remote = RemoteFleet(link, SCENARIO, START_S, print, with_prices=zone_has != "its operator's word")
    remote.step_on_manual_clock()
    remote.brp.publish_due(START_S + 2 * HOUR_S - SLOT_S)
    remote.brp.activate_due(START_S + 2 * HOUR_S - SLOT_S)

    generated = generate_regulating(1, "DK1", START_S, START_S + HOUR_S).imbalance_eur_mwh.values.tolist()
    plays = zone_has == "nothing"
    assert link.imbalance_eur_mwh(*MONTH_S).values.tolist() == (generated if plays else [])
    assert any(key["role"] == "brp" for key in api.ok("GET", "/v1/keys")["items"]) == plays
