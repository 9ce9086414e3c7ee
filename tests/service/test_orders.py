import numpy as np
import pytest

from tests.support.markets import DAILY, GATE, MIDNIGHT, TOMORROW, alerts, order, purchased_kw, skip_to
from tests.support.pools import HOUR, add_pool, at, hourly, problem, report

PRICES, RESULT = "/v1/zones/DK1/prices", f"/v1/pools/north/orders/{TOMORROW}/result"
CHEAP_EVENING = hourly(23, 39, price_eur_mwh=150.0) + hourly(39, 47, price_eur_mwh=10.0)


@pytest.fixture
def ordered(start_service):
    """A pool that has just ordered for tomorrow, whose prices are not out."""
    api = start_service(start=at(DAILY - 5))
    add_pool(api, settings={"group_size": 6})
    rows = [
        {"start": at(hour * HOUR), "price_eur_mwh": 80 + 30 * np.sin(hour / 3)} for hour in range(-240, 23)
    ]
    api.ok("PUT", PRICES, rows)
    api.ok("PUT", "/v1/pools/north/weather", hourly(-48, 120, temperature_c=2.0))
    api.move_clock(at(DAILY))
    return api


def best_block(placed):
    prices = np.repeat([row["price_eur_mwh"] for row in CHEAP_EVENING], 4)
    return max(placed["blocks"], key=lambda block: (block["limit_eur_mwh"] - prices) @ block["power_kw"])


def test_prices_after_the_gate_clear_the_best_block_at_once(ordered):
    placed = order(ordered)
    assert (placed["state"], placed["gate"], placed["cleared_kw"]) == ("open", at(GATE), None)
    assert purchased_kw(ordered) == placed["blocks"][0]["power_kw"]
    best = best_block(placed)
    assert best["block"] > 0
    skip_to(ordered, GATE)
    ordered.ok("PUT", PRICES, CHEAP_EVENING[:-1])
    assert ordered.ok("GET", "/v1/pools/north/plan", day=TOMORROW)["order_state"] == "open"
    ordered.ok("PUT", PRICES, CHEAP_EVENING[-1:])
    result = {"state": "cleared", "decided_by": "prices", "cleared_block": best["block"]}
    assert order(ordered) == placed | result | {"cleared_kw": best["power_kw"]}
    assert purchased_kw(ordered) == best["power_kw"]
    assert ordered.ok("GET", "/v1/pools/north/outbox")["items"] == []


def test_prices_before_the_gate_wait_for_it_and_a_run_by_hand_replaces_the_order(ordered):
    ordered.ok("POST", "/v1/pools/north/jobs/daily")
    first = order(ordered)
    ordered.ok("PUT", PRICES, CHEAP_EVENING)
    assert "gate" in problem(ordered.put(RESULT, json={"block": 0}), 409)
    for _ in range(2):
        ordered.ok("POST", "/v1/pools/north/jobs/daily")
    replaced = order(ordered)
    assert (replaced["state"], replaced["revision"]) == ("open", first["revision"] + 1)
    assert purchased_kw(ordered) == replaced["blocks"][0]["power_kw"] != first["blocks"][0]["power_kw"]
    skip_to(ordered, GATE - 5)
    ordered.move_clock(at(GATE))
    assert (order(ordered)["state"], order(ordered)["cleared_block"]) == ("cleared", 0)


def test_zeros_before_the_auction_are_placeholders_that_clear_nothing(ordered):
    def open_kinds():
        return {alert["kind"] for alert in ordered.ok("GET", "/v1/alerts", state="open")["items"]}

    best = best_block(order(ordered))
    reply = ordered.ok("PUT", PRICES, hourly(22, 23, price_eur_mwh=0.0) + hourly(23, 47, price_eur_mwh=0.0))
    assert (reply["intervals"], len(reply["warnings"])) == (4, 1)  # today's last hour may well be free
    assert f"{TOMORROW} are all zero and came before the auction" in reply["warnings"][0]
    skip_to(ordered, GATE + 2 * HOUR)
    ordered.move_clock(at(GATE + 2 * HOUR + 5))
    assert order(ordered)["state"] == "open"
    assert "prices-placeholder" in open_kinds()
    assert "warnings" not in ordered.ok("PUT", PRICES, CHEAP_EVENING)
    assert "prices-placeholder" not in open_kinds()
    assert order(ordered)["cleared_block"] == best["block"]


def test_a_group_that_is_out_of_the_money_buys_nothing(ordered):
    skip_to(ordered, GATE)
    ordered.ok("PUT", PRICES, hourly(23, 47, price_eur_mwh=4500.0))
    assert (order(ordered)["state"], set(purchased_kw(ordered))) == ("rejected", {0})
    assert "cleared nothing" in alerts(ordered, "auction")[0]


def test_with_no_result_the_first_block_holds_until_the_brp_corrects_the_ledger(ordered):
    def day_ahead_eur():
        days = {"from": TOMORROW, "to": "2024-01-17"}
        return ordered.ok("GET", "/v1/pools/north/settlement", **days)["day_ahead_eur"]

    skip_to(ordered, MIDNIGHT - 5)
    ordered.move_clock(at(MIDNIGHT + 15))
    first_kw = order(ordered)["blocks"][0]["power_kw"]
    assert (order(ordered)["state"], purchased_kw(ordered)) == ("assumed", first_kw)
    (alert,) = alerts(ordered, "auction")
    assert "first block holds" in alert
    ordered.ok("PUT", PRICES, CHEAP_EVENING)
    report(ordered, "ab", [MIDNIGHT + 15])
    assert day_ahead_eur() == pytest.approx(first_kw[0] / 4000 * 150)
    ordered.ok("PUT", RESULT, {"power_kw": [7.0] * 96})
    assert day_ahead_eur() == pytest.approx(7 / 4000 * 150)


def test_the_brps_result_overrides_the_prices_and_the_plan_follows_at_once(ordered):
    def plan():
        return ordered.ok("GET", "/v1/pools/north/plan", day=TOMORROW)

    skip_to(ordered, GATE)
    ordered.ok("PUT", PRICES, CHEAP_EVENING)
    before = [row["reference_kw"] for row in plan()["items"]]
    result = ordered.ok("PUT", RESULT, {"block": 0})
    assert (result["decided_by"], purchased_kw(ordered)) == ("brp", result["blocks"][0]["power_kw"])
    assert [row["reference_kw"] for row in plan()["items"]] != before

    first, after_first = ordered.ok("PUT", RESULT, {"block": None}), plan()
    assert (ordered.ok("PUT", RESULT, {"block": None}), plan()) == (first, after_first)
    assert (first["state"], len(alerts(ordered, "auction"))) == ("rejected", 1)
    intraday_kw = [0.0] * 48 + [2.5] * 48
    assert ordered.ok("PUT", RESULT, {"power_kw": intraday_kw})["cleared_block"] is None
    ordered.ok("PUT", PRICES, hourly(23, 47, price_eur_mwh=50.0))
    for sent, cause in [
        ({}, "either"),
        ({"block": 0, "power_kw": intraday_kw}, "either"),
        ({"block": 6}, "blocks 0 to"),
        ({"power_kw": [1.0] * 24}, "96 quarter-hours"),
        ({"power_kw": [-1.0] * 96}, "power_kw[0]"),
    ]:
        assert cause in problem(ordered.put(RESULT, json=sent), 422)
    assert "no order" in problem(ordered.put(RESULT.replace(TOMORROW, "2024-01-15"), json={"block": 0}), 404)
    assert (plan()["order_state"], purchased_kw(ordered)) == ("cleared", intraday_kw)


def test_a_bought_forecast_stands_in_only_where_no_price_is_published(ordered):
    ordered.ok("PUT", "/v1/zones/DK1/price-forecast", hourly(22, 24, price_eur_mwh=777.0))
    stored = ordered.ok("GET", "/v1/zones/DK1/price-forecast", **{"from": at(0), "to": at(48 * HOUR)})
    assert [row["price_eur_mwh"] for row in stored["items"]] == [777.0] * 8
    rows = {row["start"]: row for row in ordered.ok("GET", "/v1/pools/north/price-forecast")["items"]}
    published, bought, own = (rows[at(hour * HOUR)] for hour in (22, 23, 24))
    assert published["price_eur_mwh"] == pytest.approx(published["published_eur_mwh"])
    assert (bought["price_eur_mwh"], bought["published_eur_mwh"]) == (777, None)
    assert 0 < own["price_eur_mwh"] < 200
    assert order(ordered)["state"] == "open"
    add_pool(ordered, "empty", devices=[])
    assert ordered.ok("GET", "/v1/pools/empty/price-forecast")["items"][0]["price_eur_mwh"] is not None
