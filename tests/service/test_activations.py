from concurrent.futures import ThreadPoolExecutor

import pytest

from app.service.jobs import runner
from app.store import clock
from tests.support.markets import activation, add_bidding_pool, report_houses, run_houses
from tests.support.pools import HOUR, START_S, add_pool, at, hourly, problem
from tests.support.service import bearer

POST, ONE = "/v1/activations", "/v1/activations/one"


@pytest.fixture
def north(api):
    """A pool at ten past, which has just bid for the next hour."""
    add_bidding_pool(api)
    report_houses(api, [0])
    run_houses(api, [5, 10])
    return api


def bids(api):
    return api.ok("GET", "/v1/pools/north/bids")


def schedules(api):
    return api.ok("GET", "/v1/schedules", pool="north")["items"]


def blocked(api, minute):
    started = ([each for each in item["commands"] if each["start"] <= at(minute)] for item in schedules(api))
    return sum(commands[-1]["command"] == "block" for commands in started if commands)


def plan_row(api, minute):
    return next(row for row in api.ok("GET", "/v1/pools/north/plan")["items"] if row["start"] == at(minute))


def settlement(api):
    return api.ok("GET", "/v1/pools/north/settlement", **{"from": "2024-01-15", "to": "2024-01-16"})


def test_bids_come_in_steps_never_change_and_go_when_over(north):
    first = bids(north)
    assert first["note"] is None
    assert {bid["start"] for bid in first["items"]} == {at(HOUR + minute) for minute in (0, 15, 30, 45)}
    assert {bid["direction"] for bid in first["items"]} == {"up", "down"}
    assert all(bid["power_kw"] > 0 and bid["power_kw"] % 5 == 0 for bid in first["items"])
    run_houses(north, range(15, 80, 5))
    later = bids(north)["items"]
    kept = [bid for bid in first["items"] if bid["start"] > at(HOUR)]
    assert later[: len(kept)] == kept and later[-1]["start"] == at(2 * HOUR + 45)


def test_a_pool_that_cannot_bid_or_be_activated_is_told_why(api):
    add_pool(api, devices=[])
    assert "no devices" in bids(api)["note"]
    assert "no devices" in problem(api.post(POST, json=activation()), 409)
    add_pool(api)
    assert "too small" in bids(api)["note"]
    api.ok("DELETE", "/v1/pools/north")
    assert "retired" in bids(api)["note"]
    assert "retired" in problem(api.post(POST, json=activation()), 409)


def test_an_activation_is_dispatched_before_the_reply_and_survives_a_restart(north, start_service):
    north.move_clock(at(12))
    before, scheduled_kw = blocked(north, 15), plan_row(north, 15)["reference_kw"]
    sent = activation(12, 30)
    reply = north.post(POST, json=sent)
    assert reply.status_code == 201 and reply.json().items() >= sent.items()
    assert 0 < reply.json()["expected_kw"] <= 20 and reply.json()["received_at"] == at(12)
    assert blocked(north, 15) > before
    row = plan_row(north, 15)
    assert (row["activated_kw"], row["reference_kw"]) == (-20, pytest.approx(scheduled_kw - 20))
    assert plan_row(north, 0)["activated_kw"] == -4

    restarted, issued = start_service(), schedules(north)
    repeat = restarted.post(POST, json=sent)
    assert (repeat.status_code, repeat.json(), schedules(restarted)) == (200, reply.json(), issued)
    assert "power_kw" in problem(restarted.post(POST, json=sent | {"power_kw": 5}), 409)
    assert restarted.ok("GET", ONE)["state"] == "active"
    restarted.move_clock(at(30))
    assert restarted.ok("POST", POST, sent) == reply.json()
    assert restarted.ok("GET", ONE)["state"] == "over"


def test_two_services_store_one_activation(north, start_service):
    with ThreadPoolExecutor(2) as threads:
        replies = list(threads.map(lambda api: api.post(POST, json=activation()), [north, start_service()]))
    assert sorted(reply.status_code for reply in replies) == [200, 201]
    assert plan_row(north, 15)["activated_kw"] == -20


def test_an_interrupt_just_ahead_of_a_tick_skips_none_of_its_jobs(north):
    with north.service.transaction() as db:
        clock.move_forward(db, START_S + 55 * 60 + 2)
    north.ok("POST", POST, activation(60, 75))
    runs = runner.tick(north.service, START_S + 55 * 60)
    assert [(run.job, run.error) for run in runs] == [(job, None) for job in ("hourly", "dispatch", "settle")]


def test_a_pool_can_be_activated_before_its_first_tick(api):
    add_bidding_pool(api)
    report_houses(api, [-5, 0])
    assert api.ok("POST", POST, activation(0, 15))["expected_kw"] > 0
    assert plan_row(api, 0)["reference_kw"] is not None and blocked(api, 5) > 0


def test_what_cannot_be_activated_is_refused_with_the_reason(north):
    bid = next(bid for bid in bids(north)["items"] if bid["direction"] == "up")
    on_bid = activation(60, 75, bid=bid["id"], power_kw=bid["power_kw"])
    issued = schedules(north)
    for sent, field, cause in [
        (activation(0, 10), "end", "over"),
        (activation(30, 15), "end", "not after"),
        (activation(-25 * HOUR, 30), "start", "24 hours ago"),
        (activation(power_kw=161), "power_kw", "beyond the pool"),
        (activation(power_kw=0), "power_kw", "greater"),
        (on_bid | {"bid": "other"}, "bid", "no bid"),
        (on_bid | {"direction": "down"}, "direction", "for up"),
        (on_bid | {"start": at(59)}, "start", at(60)),
        (on_bid | {"start": at(75), "end": at(90)}, "start", at(60)),
        (on_bid | {"end": at(91)}, "end", at(90)),
        (on_bid | {"power_kw": bid["power_kw"] + 1}, "power_kw", "the bid is for"),
    ]:
        reply = north.post(POST, json=sent)
        assert cause in problem(reply, 422) and reply.json()["field"] == field
    assert (north.ok("GET", "/v1/pools/north/activations")["items"], schedules(north)) == ([], issued)

    north.ok("POST", POST, on_bid | {"power_kw": bid["power_kw"] - 1, "start": at(66), "end": at(90)})
    north.ok("POST", POST, on_bid | {"id": "just before", "end": at(66)})
    assert "is activated" in problem(north.post(POST, json=on_bid | {"id": "more", "power_kw": 1}), 422)
    north.ok("POST", POST, on_bid | {"id": "the rest", "power_kw": 1, "start": at(66)})


@pytest.mark.parametrize(("method", "body"), [("PATCH", {"end": at(15)}), ("DELETE", None)])
def test_ending_early_releases_houses_before_the_reply(north, method, body):
    north.ok("POST", POST, activation(14, 30, power_kw=40))
    during = blocked(north, 15)
    north.ok(method, ONE, body)
    assert blocked(north, 15) < during


def test_shortening_and_cancelling_leave_the_past(north):
    accepted = north.ok("POST", POST, activation(15, 45))
    north.ok("POST", POST, activation(60, 75, id="later/on"))
    assert "only be shortened" in problem(north.patch(ONE, json={"end": at(50)}), 422)
    assert "DELETE" in problem(north.patch(ONE, json={"end": at(15)}), 422)
    assert north.ok("PATCH", ONE, {"end": at(40)})["end"] == at(40)
    run_houses(north, range(15, 35, 5), total_kw=40)
    north.move_clock(at(33))
    shortened = north.ok("PATCH", ONE, {"end": at(20)})
    assert (shortened["end"], shortened["ordered_end"]) == (at(33), at(45))
    assert shortened["requested_mwh"] == pytest.approx(0.006)

    north.move_clock(at(34))
    assert north.ok("PATCH", ONE, {"end": at(20)}) == shortened
    assert north.ok("POST", POST, activation(15, 45)) == accepted
    assert "over" in problem(north.delete(ONE), 409)
    assert north.ok("GET", ONE) == shortened
    first, second = (north.ok("DELETE", f"{POST}/later/on") for _ in range(2))
    assert first == second and (first["state"], first["requested_mwh"]) == ("cancelled", 0)
    assert [plan_row(north, minute)["activated_kw"] for minute in (15, 30, 60)] == [-20, -4, 0]
    north.ok("POST", POST, activation(30, 45, id="late"))
    assert north.ok("DELETE", f"{POST}/late")["end"] == at(34)


def test_ids_tell_one_brp_nothing_of_the_pools_of_another(north):
    add_pool(north, "south", devices=["s"])
    ours, theirs = (north.new_key("brp", pools=[pool]) for pool in ("north", "south"))
    unknown = north.get(ONE, headers=bearer(theirs))
    north.ok("POST", POST, activation(), key=ours)
    for method in ("GET", "PATCH", "DELETE"):
        reply = north.request(method, ONE, json={"end": at(20)}, headers=bearer(theirs))
        assert (reply.status_code, reply.text) == (404, unknown.text)
    southern = activation(pool="south", power_kw=1)
    assert "pool" in problem(north.post(POST, json=southern), 409)
    assert north.post(POST, json=southern, headers=bearer(theirs)).status_code == 201
    assert north.ok("GET", ONE, key=ours)["pool"] == "north"
    assert "?pool=" in problem(north.get(ONE), 409)
    assert north.ok("GET", ONE, pool="south")["power_kw"] == 1


def test_delivery_is_shared_out_and_settled_at_prices_that_come_later(north):
    scheduled_kw = plan_row(north, 15)["reference_kw"]
    for name, direction, power_kw in (("one", "up", 18), ("two", "up", 6), ("back", "down", 4)):
        north.ok("POST", POST, activation(id=name, direction=direction, power_kw=power_kw))
    run_houses(north, [15])
    run_houses(north, [20, 25], total_kw=scheduled_kw - 8)
    assert north.ok("GET", ONE)["delivered_mwh"] is None
    run_houses(north, [30], total_kw=scheduled_kw - 8)
    first = north.ok("GET", "/v1/pools/north/activations", limit=2)
    listed = first["items"] + north.ok("GET", first["next"])["items"]
    # 8 of the net 20 kW came, and 4 kW cancelled out: half of the 24 kW up.
    delivered_kw = {each["id"]: each["delivered_mwh"] * 4000 for each in listed}
    assert delivered_kw == pytest.approx({"one": 9, "two": 3, "back": 4})

    assumed = settlement(north)
    assert (assumed["requested_mwh"], assumed["delivered_mwh"]) == pytest.approx((0.007, 0.004))
    assert (assumed["regulating_eur"], assumed["assumed_regulating_intervals"]) == (pytest.approx(-0.5), 1)
    prices = hourly(0, 1, imbalance_eur_mwh=200.0, up_eur_mwh=9999.0, down_eur_mwh=-999.0)
    north.ok("PUT", "/v1/zones/DK1/regulating-prices", prices)
    day = settlement(north)
    assert day["regulating_eur"] == pytest.approx(-0.006 * 9999 - 0.001 * 999)
    assert day["assumed_regulating_intervals"] == 0

    north.ok("POST", POST, activation(15, 45, id="late", power_kw=4))
    assert settlement(north)["imbalance_eur"] == pytest.approx(day["imbalance_eur"] + 0.001 * 200)
