"""What becomes of bids and FlexOffers when a pool can no longer deliver."""

import pytest

from app.core.trades import Bid, Direction
from app.store import bids as stored
from tests.support.brp import receiving
from tests.support.markets import HOUSES, activation, add_bidding_pool, open_alerts, run_houses, skip_to
from tests.support.mfrr import order, series, values
from tests.support.offers import get_offer, store_models
from tests.support.pools import HOUR, START_S, add_pool, add_prices_and_weather, at, problem, report
from tests.support.service import wait_until

POOL = "/v1/pools/north"
BIG = [f"big {number}" for number in range(100)]


def bid_in_megawatts(api):
    """Return the bids for the hour from 01:00. Their gates close at 00:15, 00:30, 00:45 and 01:00."""
    api.ok("POST", "/v1/pools", {"id": "north", "zone": "DK1", "kind": "relay"})
    api.ok("POST", f"{POOL}/devices", [{"id": name, "rated_kw": 100.0} for name in BIG])
    add_prices_and_weather(api)
    for minute in (0, 5, 10):
        report(api, BIG, [minute], power_kw=50.0)
        api.move_clock(at(minute))
    bids = api.ok("GET", f"{POOL}/bids")["items"]
    assert {bid["start"] for bid in bids} == {at(HOUR + minute) for minute in (0, 15, 30, 45)}
    return bids


def ids(bids):
    return [bid["id"] for bid in bids]


def store_bids(api):
    """The first one's gate closes at this very second."""
    with api.service.transaction() as db:
        stored.add(
            db, "north", [Bid(START_S + minute * 60, Direction.UP, 1, 2.0, 90.0) for minute in (45, 60)]
        )


def standing_alerts(api):
    return open_alerts(api, "bids-standing")


def document(api):
    return api.get(f"{POOL}/bids.xml?sender=5790000000005").text


def release(api):
    return api.ok("PUT", f"{POOL}/release")


def retire(api):
    return api.ok("DELETE", POOL)


def retire_by_patch(api):
    return api.ok("PATCH", POOL, {"retired": True})


@pytest.mark.parametrize("stop", [release, retire, retire_by_patch])
def test_bids_whose_gate_is_open_are_withdrawn_and_the_others_are_listed(api, stop):
    bids = bid_in_megawatts(api)
    closed, still_open = ([b for b in bids if (b["start"] <= at(75)) is gone] for gone in (True, False))
    skip_to(api, 30)
    offered = document(api)
    reply = stop(api)
    assert reply == stop(api)
    assert reply["standing_bids"] == closed
    assert reply["withdrawn_bids"] == [bid | {"power_kw": 0} for bid in still_open]
    listed = api.ok("GET", f"{POOL}/bids")
    assert listed["items"] == listed["standing_bids"] == closed
    assert listed["withdrawn_bids"] == reply["withdrawn_bids"]
    assert [line[:36] for line in api.get(f"{POOL}/bids?format=csv").text.splitlines()[1:]] == ids(closed)

    cancelled = document(api)
    assert values(cancelled, "Bid_TimeSeries/mRID") == ids(still_open)
    for name in ("quantity.quantity", "minimum_Quantity.quantity"):
        assert set(values(cancelled, f"Bid_TimeSeries/Period/Point/{name}")) == {"0"}
    product = "Bid_TimeSeries/standard_MarketProduct.marketProductType"  # which an update may not change
    assert values(cancelled, product) == values(offered, product)

    skip_to(api, 80)
    api.move_clock(at(85))
    (alert,) = standing_alerts(api)
    assert (alert["start"], at(90) in alert["message"]) == (at(30), True)
    api.move_clock(at(90))
    assert standing_alerts(api) == api.ok("GET", f"{POOL}/bids")["items"] == []


def test_a_withdrawn_bid_stays_so_after_a_resume_and_cannot_be_activated(api):
    bid = next(each for each in bid_in_megawatts(api) if each["direction"] == "up")
    assert "standing_bids" not in release(api)
    assert standing_alerts(api) == []
    api.ok("DELETE", f"{POOL}/release")
    assert api.ok("POST", f"{POOL}/jobs/bids")["outcome"] == "succeeded"
    assert api.ok("GET", f"{POOL}/bids")["items"] == []
    assert set(values(document(api), "Bid_TimeSeries/Period/Point/quantity.quantity")) == {"0"}

    named = activation(HOUR, HOUR + 15, power_kw=1000, bid=bid["id"])
    assert "withdrawn" in problem(api.post("/v1/activations", json=named), 409)
    [answer] = api.post("/v1/activations", content=order(series(bid["id"], 1, HOUR, 75))).json()["series"]
    assert answer["status"] == "unavailable" and "withdrawn" in answer["reason"]

    skip_to(api, 65)
    report(api, BIG, [65, 70], power_kw=50.0)
    api.move_clock(at(70))
    assert min(each["start"] for each in api.ok("GET", f"{POOL}/bids")["items"]) == at(2 * HOUR)


def test_a_resume_closes_the_alert_and_the_bids_that_stood_are_delivered(api):
    bid = next(each for each in bid_in_megawatts(api) if each["direction"] == "up")
    skip_to(api, 15)
    assert bid in release(api)["standing_bids"] and standing_alerts(api)
    assert "standing_bids" not in api.ok("DELETE", f"{POOL}/release")
    assert standing_alerts(api) == []
    api.ok("POST", "/v1/activations", activation(HOUR, HOUR + 15, power_kw=1000, bid=bid["id"]))


def test_the_withdrawal_follows_a_push_under_way_and_no_queued_push_offers_the_bids_again(start_service):
    with receiving() as brp:
        brp.may_reply.clear()
        brp.statuses = [503]
        api = start_service(brp_url=brp.url, brp_secret="a secret of the link", brp_retry_s=0.01)
        bids = bid_in_megawatts(api)
        wait_until(lambda: brp.requests)
        release(api)
        release(api)
        brp.may_reply.set()
        wait_until(lambda: not api.ok("GET", f"{POOL}/outbox", state="pending")["items"])
        under_way, *later = (message["data"] for message in brp.messages())
    assert under_way["items"] and [data["items"] for data in later] == [[]] * 4
    assert [bid for data in later for bid in data["withdrawn_bids"]] == [b | {"power_kw": 0} for b in bids]
    assert [data["gate"] for data in later] == [at(minute) for minute in (15, 30, 45, 60)]
    assert api.ok("GET", "/v1/alerts", kind="message-dropped")["items"] == []


def test_a_retired_pools_withdrawal_that_does_not_get_through_is_alerted(start_service):
    with receiving() as brp:
        api = start_service(brp_url=brp.url, brp_secret="a secret of the link", brp_retry_s=0.01)
        bid_in_megawatts(api)
        wait_until(lambda: not api.ok("GET", f"{POOL}/outbox", state="pending")["items"])
        brp.status = 503
        retire(api)
        api.move_clock(at(20))
        (dropped,) = wait_until(lambda: open_alerts(api, "message-dropped"))
        assert "may still be live at the TSO" in dropped["message"]
        assert "withdrawal message" in open_alerts(api, "link-stuck")[0]["message"]


def test_the_last_device_takes_the_bids_with_it_and_a_new_one_closes_the_alert(api):
    add_pool(api)
    store_bids(api)
    assert "withdrawn_bids" not in api.ok("PATCH", "/v1/devices/a", {"retired": True})
    assert len(api.ok("GET", f"{POOL}/bids")["items"]) == 2
    reply = api.ok("PATCH", "/v1/devices/b", {"retired": True})
    assert [reply[f"{state}_bids"][0]["start"] for state in ("standing", "withdrawn")] == [at(45), at(60)]
    assert standing_alerts(api)
    api.ok("POST", f"{POOL}/devices", [{"id": "c", "rated_kw": 4}])
    assert standing_alerts(api) == []


def test_bids_that_an_earlier_release_left_live_are_withdrawn_at_the_start(api, start_service):
    add_pool(api)
    release(api)
    store_bids(api)
    listed = start_service().ok("GET", f"{POOL}/bids")
    assert [listed[name][0]["start"] for name in ("items", "withdrawn_bids")] == [at(45), at(60)]


@pytest.mark.parametrize("stop", [release, retire])
def test_an_open_flexoffer_is_void_and_an_assigned_one_is_listed_until_it_is_cancelled(api, stop):
    add_bidding_pool(api)
    store_models(api, "north")
    run_houses(api, [5], total_kw=60.0)
    assigned, unused = (get_offer(api, f"/v1/devices/{house}") for house in HOUSES[:2])
    api.ok("PUT", f"/v1/flexoffers/{assigned['id']}/schedule", assigned["defaultSchedule"])
    assert api.ok("GET", f"/v1/flexoffers/{unused['id']}")["flexOffer"][0]["state"] == "offered"

    assert stop(api)["standing_flexoffers"] == [assigned["id"]]
    assert api.ok("GET", f"/v1/flexoffers/{unused['id']}")["flexOffer"][0]["state"] == "invalid"
    problem(api.put(f"/v1/flexoffers/{unused['id']}/schedule", json=unused["defaultSchedule"]), 409)
    assert "FlexOffer" in standing_alerts(api)[0]["message"]
    assert (
        api.ok("DELETE", f"/v1/flexoffers/{assigned['id']}/schedule")["flexOffer"][0]["state"] == "canceled"
    )
    assert standing_alerts(api) == []
