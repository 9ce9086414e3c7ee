"""Orders in zones whose local day is not the auction's."""

from datetime import date

import numpy as np
import pytest

from app.control import controller
from app.core.series import Series
from app.core.timegrid import format_time
from app.core.trades import Block, Order
from app.market import calendar
from app.store import orders, series
from tests.control.cases import at_s, make_pool, steady
from tests.support.markets import DAILY, GATE, MIDNIGHT, TOMORROW, open_alerts, order, skip_to
from tests.support.pools import DAY, HOUR, START_S, add_pool, at, hourly, problem

POOL, TODAY = "/v1/pools/north", "2024-01-15"


@pytest.fixture
def start_in(start_service):
    def start(zone):
        api = start_service(start=at(DAILY - 10))
        add_pool(api, zone=zone, settings={"group_size": 2})
        api.ok("PUT", f"/v1/zones/{zone}/prices", hourly(-48, 23, price_eur_mwh=100.0))
        api.ok("PUT", f"{POOL}/weather", hourly(-48, 120, temperature_c=-5.0))
        return api

    return start


def store_local_order(api, zone, day):
    """Store 7 kW for a local day, as an earlier release did."""
    day = date.fromisoformat(day)
    old = Order(day, calendar.day_start_s(zone, day), (Block(np.full(96, 7.0), 4000.0),))
    with api.service.transaction() as db:
        orders.place(db, "north", old, gate_s=calendar.gate_s(day), now_s=START_S)
        series.plans.merge(db, "north", {"purchased_kw": Series(old.start_s, old.blocks[0].power_kw)})


def purchased_kw(api, first_minute):
    """Return one hour's values from the plans of the local days around it."""
    rows = [
        row for day in (15, 16, 17) for row in api.ok("GET", f"{POOL}/plan", day=f"2024-01-{day}")["items"]
    ]
    return {row["purchased_kw"] for row in rows if at(first_minute) <= row["start"] < at(first_minute + HOUR)}


@pytest.mark.parametrize("zone", ["FI", "PT"])
@pytest.mark.parametrize(
    ("now", "start", "end"),
    [
        ("2024-03-30T10:30Z", "2024-03-30T23:00:00Z", "2024-03-31T22:00:00Z"),
        ("2024-10-26T09:30Z", "2024-10-26T22:00:00Z", "2024-10-27T23:00:00Z"),
        ("2024-01-14T23:30Z", "2024-01-15T23:00:00Z", "2024-01-16T23:00:00Z"),  # still the 14th in Portugal
        ("2024-01-15T00:30Z", "2024-01-15T23:00:00Z", "2024-01-16T23:00:00Z"),
    ],
)
def test_an_order_covers_exactly_one_auction_day(zone, now, start, end):
    pool = make_pool(zone=zone, group_size=1)
    placed = controller.order(pool, *steady(pool, at_s(now)), at_s(now)).order
    assert (format_time(placed.start_s), format_time(placed.end_s)) == (start, end)
    assert placed.day.isoformat() == end[:10]


@pytest.mark.parametrize(("zone", "local_midnight"), [("EE", MIDNIGHT - HOUR), ("PT", MIDNIGHT + HOUR)])
def test_one_auctions_prices_clear_the_order_and_end_the_alert(start_in, zone, local_midnight):
    api = start_in(zone)
    api.move_clock(at(DAILY))
    placed = api.ok("GET", f"{POOL}/orders", auction_day=TOMORROW)
    assert (placed["auction_day"], placed["day"]) == (TOMORROW, TOMORROW)
    assert (placed["start"], placed["end"], placed["gate"]) == (at(MIDNIGHT), at(MIDNIGHT + DAY), at(GATE))
    assert api.ok("GET", f"{POOL}/plan", day=TOMORROW)["items"][0]["start"] == at(local_midnight)
    problem(api.get(f"{POOL}/orders", params={"day": TODAY, "auction_day": TOMORROW}), 422)

    skip_to(api, MIDNIGHT - 40)  # past local midnight in Estonia
    api.move_clock(at(MIDNIGHT - 35))
    assert f"{TOMORROW} are late: 96 of 96" in open_alerts(api, "prices-missing")[0]["message"]
    api.ok("PUT", f"/v1/zones/{zone}/prices", hourly(23, 47, price_eur_mwh=50.0))
    api.move_clock(at(MIDNIGHT - 30))
    assert "fit only" in api.ok("POST", f"{POOL}/jobs/daily")["alerts"][0]
    assert (order(api)["state"], order(api)["revision"]) == ("cleared", 1)
    assert api.ok("GET", f"{POOL}/orders") == order(api)
    assert open_alerts(api, "prices-missing") == open_alerts(api, "hour-unbought") == []


@pytest.mark.parametrize("misses_the_gate", [False, True])
def test_the_hour_after_a_finnish_local_day_is_named_as_unbought(start_in, misses_the_gate):
    api = start_in("FI")
    store_local_order(api, "FI", TODAY)
    skip_to(api, first := GATE if misses_the_gate else DAILY - 5)
    api.move_clock(at(first + 5))
    old = api.ok("GET", f"{POOL}/orders", day=TODAY)
    assert (old["start"], old["end"], old["auction_day"]) == (at(-2 * HOUR), at(MIDNIGHT - HOUR), TODAY)
    assert (order(api)["start"], order(api)["state"] == "missed") == (at(MIDNIGHT), misses_the_gate)
    assert (purchased_kw(api, MIDNIGHT - 2 * HOUR), purchased_kw(api, MIDNIGHT - HOUR)) == ({7}, {0})
    (alert,) = open_alerts(api, "hour-unbought")
    assert f"from {at(MIDNIGHT - HOUR)} to {at(MIDNIGHT)}" in alert["message"]
    skip_to(api, MIDNIGHT - 5)
    api.move_clock(at(MIDNIGHT))
    assert open_alerts(api, "hour-unbought") == []


@pytest.mark.parametrize("misses_the_gate", [False, True])
def test_the_last_hour_of_a_portuguese_local_day_is_not_bought_again(start_in, misses_the_gate):
    api = start_in("PT")
    store_local_order(api, "PT", TODAY)
    skip_to(api, first := GATE if misses_the_gate else DAILY - 5)
    api.move_clock(at(first + 5))
    placed = order(api)
    assert (placed["start"], placed["end"]) == (at(MIDNIGHT), at(MIDNIGHT + DAY))
    assert all(block["power_kw"][:4] == [0] * 4 and any(block["power_kw"]) for block in placed["blocks"])
    assert purchased_kw(api, MIDNIGHT) == {7}

    skip_to(api, GATE + 5)
    for day, power_kw, total_kw in [(TOMORROW, 2.0, 9), (TODAY, 3.0, 5)]:  # each result is its order's alone
        api.ok("PUT", f"{POOL}/orders/{day}/result", {"power_kw": [power_kw] * 96})
        assert (purchased_kw(api, MIDNIGHT), purchased_kw(api, MIDNIGHT + HOUR)) == ({total_kw}, {2})


@pytest.mark.parametrize(("zone", "given_up"), [("FI", MIDNIGHT - HOUR), ("PT", MIDNIGHT + DAY)])
def test_a_local_days_order_that_is_replaced_before_its_gate_moves_to_the_auctions(start_in, zone, given_up):
    api = start_in(zone)
    for day in (TODAY, TOMORROW):
        store_local_order(api, zone, day)
    api.move_clock(at(DAILY))
    assert (order(api)["start"], order(api)["revision"]) == (at(MIDNIGHT), 2)
    assert purchased_kw(api, given_up) == {0}
