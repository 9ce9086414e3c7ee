import numpy as np
import pytest

from app.store import device_flags, devices
from tests.support.markets import HOUSES, activation, add_bidding_pool, run_houses, skip_to
from tests.support.offers import edges_kwh, get_offer, schedule, store_models
from tests.support.pools import DAY, add_pool, at, hourly, problem, report
from tests.support.service import bearer

POOL, HOUSE = "/v1/pools/north", f"/v1/devices/{HOUSES[3]}"


@pytest.fixture
def api(api):
    add_bidding_pool(api)
    store_models(api, "north")
    run_houses(api, [5], total_kw=60.0)
    return api


def put(api, offer, body, key=None):
    return api.put(f"/v1/flexoffers/{offer['id']}/schedule", json=body, headers=key and bearer(key))


def reference_kw(api):
    return {
        row["start"]: row["reference_kw"] for row in api.ok("GET", f"{POOL}/plan", day="2024-01-15")["items"]
    }


def test_a_brp_gets_a_pool_s_offer_assigns_a_schedule_and_sees_no_household(api):
    brp = api.new_key("brp")
    offer, own = get_offer(api, POOL, key=brp, confidence=0.9), get_offer(api, HOUSE)
    assert offer == get_offer(api, POOL, confidence=0.9)
    assert (offer["state"], offer["offeredById"], offer["UncertainThreshold"]) == ("offered", "north", 0.9)
    assert len(offer["flexOfferProfileConstraints"]) == 96 and offer["modelledDevices"] == 40
    least, total = offer["leastEnergy"], offer["totalEnergyConstraint"]
    assert total["lower"] == pytest.approx(least["mean"] + 1.28 * least["standardDeviation"], rel=0.01)
    curve = [[point[name] for point in offer["successFunction"]] for name in ("energyAmount", "probability")]
    assert np.interp([total["lower"], total["upper"]], *curve) == pytest.approx([0.9, 0.9], abs=0.01)

    run_houses(api, [10], total_kw=60.0)  # the bids of this tick leave the offer's hours alone
    assert api.ok("GET", f"{POOL}/bids")["items"]
    sent = {"flexOffer": [offer | {"flexOfferSchedule": offer["defaultSchedule"]}]}
    reply = put(api, offer, sent, brp)
    assigned = reply.json()["flexOffer"][0]
    assert assigned["state"] == "assigned" and assigned["successProbability"] > 0.9
    assert put(api, offer, offer["defaultSchedule"], brp).json() == reply.json()
    assert "another schedule" in problem(put(api, offer, schedule(offer, edges_kwh(offer)[0])), 409)
    assert "house " not in reply.text
    assert "out of date" in problem(put(api, own, own["defaultSchedule"]), 409)
    for path, status in ((f"{HOUSE}/flexoffer", 403), (f"/v1/flexoffers/{own['id']}", 404)):
        problem(api.get(path, headers=bearer(brp)), status)
    problem(put(api, own, own["defaultSchedule"], brp), 404)

    slices_kwh = [each["energyAmount"] for each in offer["defaultSchedule"]["scheduleSlices"]]
    first = api.ok("GET", f"/v1/flexoffers/{offer['id']}/split", limit=30)
    parts = first["items"] + api.ok("GET", first["next"])["items"]
    assert [part["device"] for part in parts] == HOUSES
    assert np.sum([part["energy_kwh"] for part in parts], axis=0) == pytest.approx(slices_kwh, abs=1e-3)
    api.ok("POST", f"{POOL}/jobs/hourly")
    assert reference_kw(api)[offer["startAfterTime"]] == 4 * slices_kwh[0]
    assert get_offer(api, HOUSE)["startAfterTime"] == offer["endBeforeTime"]

    for _ in range(2):
        cancelled = api.ok("DELETE", f"/v1/flexoffers/{offer['id']}/schedule", key=brp)["flexOffer"][0]
        assert cancelled["state"] == "canceled"
    assert reference_kw(api)[offer["startAfterTime"]] != 4 * slices_kwh[0]
    assert get_offer(api, HOUSE)["startAfterTime"] == own["startAfterTime"]


def test_a_schedule_that_does_not_fit_is_refused_with_the_cause(api):
    offer = get_offer(api, HOUSE)
    least_kwh, most_kwh = edges_kwh(offer)
    whole_day = {"duration": 96, "energyAmount": "1e9"}
    for body, cause in (
        (schedule(offer, 0.9 * least_kwh), "under the offer's least"),
        (schedule(offer, 1.1 * most_kwh), "over the offer's most"),
        (schedule(offer, least_kwh[:-1]), "95 quarter-hours"),
        (schedule(offer, least_kwh) | {"startTime": at(0)}, f"starts at {at(45)}"),
        (schedule(offer, [-1.0]), "energyAmount"),
        (schedule(offer, []) | {"scheduleSlices": [whole_day]}, f"quarter-hour from {at(45)}"),
        (schedule(offer, []) | {"scheduleSlices": [whole_day | {"energyAmount": "NaN"}]}, "energyAmount"),
        (schedule(offer, least_kwh) | {"numSecondsPerInterval": 3600}, "numSecondsPerInterval"),
        ({"flexOffer": []}, "one offer"),
    ):
        assert cause in problem(put(api, offer, body), 422)
    assert "no schedule" in problem(api.get(f"/v1/flexoffers/{offer['id']}/split"), 409)
    for query in (
        "confidence=95",
        "confidence=nan",
        f"start={at(50)}",
        f"start={at(0)}",
        f"start={at(3 * DAY)}",
    ):
        assert query.split("=")[0] in problem(api.get(f"{HOUSE}/flexoffer?{query}"), 422)

    whole = get_offer(api, POOL, start=at(120))
    api.ok("POST", "/v1/activations", activation(120, 135))
    assert f"until {at(135)}" in problem(put(api, whole, whole["defaultSchedule"]), 409)
    assert f"sold until {at(135)}" in problem(api.get(f"{POOL}/flexoffer?start={at(120)}"), 409)
    skip_to(api, 30)
    assert f"closed at {at(30)}" in problem(put(api, offer, schedule(offer, least_kwh)), 409)


def test_what_can_make_no_offer_says_why(api, monkeypatch):
    add_pool(api, "new", devices=["n"])
    add_pool(api, "tanks", devices=["t"], kind="sg-ready")
    with api.service.transaction() as db:
        rows, _ = devices.active_arrays(db, "north")
        device_flags.put(db, "north", "ignores_relay", 0, raised=rows[3:4], cleared=rows[:0])
    for path, cause in (("/v1/devices/n", "thermal model"), ("/v1/pools/tanks", "relay"), (HOUSE, "flagged")):
        assert cause in problem(api.get(f"{path}/flexoffer"), 409)
    assert get_offer(api, POOL)["modelledDevices"] == 39
    monkeypatch.setattr("app.service.trading.flexoffers.MOST_OPEN", 1)
    assert "limit" in problem(api.get(f"{POOL}/flexoffer?confidence=0.5"), 413)


def test_a_relay_in_a_mixed_pool_offers_and_follows_a_schedule(start_service):
    api = start_service()
    api.ok("POST", "/v1/pools", {"id": "north", "zone": "DK1", "kind": "mixed"})
    kinds = {"a": "relay", "heater": "water-heater", "b": "relay"}
    api.ok(
        "POST", f"{POOL}/devices", [{"id": name, "rated_kw": 4, "kind": kind} for name, kind in kinds.items()]
    )
    api.ok("PUT", f"{POOL}/weather", hourly(0, 48, temperature_c=0.0))
    store_models(api, "north")
    report(api, "ab", [0])
    api.ok("POST", f"{POOL}/jobs/dispatch")
    for path in (POOL, "/v1/devices/heater"):
        problem(api.get(f"{path}/flexoffer"), 409)
    for side, device in enumerate("ab"):
        offer = get_offer(api, f"/v1/devices/{device}", start=at(30))
        assert put(api, offer, schedule(offer, edges_kwh(offer)[side])).is_success
    for minute in (25, 55):  # the first runs ahead of its schedule, and the second falls behind
        skip_to(api, minute)
        report(api, "a", [minute], power_kw=2.0)
        report(api, "b", [minute], power_kw=0.0)
        api.ok("POST", f"{POOL}/jobs/dispatch")
    sent = [api.ok("GET", "/v1/schedules", device=device)["items"][0]["commands"] for device in "ab"]
    assert [[each["command"] for each in own if each["start"] <= at(60)][-1] for own in sent] == [
        "block",
        "release",
    ]


def test_a_home_that_opts_out_is_not_offered_until_its_time_is_over(api):
    api.ok("PUT", f"/v1/opt-outs/{HOUSES[3]}", {"until": at(8)})
    assert get_offer(api, POOL)["modelledDevices"] == len(HOUSES) - 1
    problem(api.get(f"{HOUSE}/flexoffer"), 409)
    run_houses(api, [10, 15], total_kw=60.0)
    assert get_offer(api, POOL)["modelledDevices"] == len(HOUSES)
    assert api.ok("GET", f"{POOL}/glance")["opted_out"] == 0


def test_a_released_pool_makes_no_bids(api):
    api.ok("PUT", f"{POOL}/release")
    run_houses(api, [10], total_kw=60.0)
    assert api.ok("GET", f"{POOL}/bids")["items"] == []
