"""Pools that trade, and what their BRP sends."""

from app.store import clock
from tests.support.pools import HOUR, START_S, add_pool, add_prices_and_weather, at, reading

HOUSES = [f"house {number}" for number in range(40)]
DAILY, GATE, MIDNIGHT = 10 * HOUR + 30, 11 * HOUR, 23 * HOUR  # of the order for `TOMORROW`
TOMORROW = "2024-01-16"


def add_bidding_pool(api):
    """`north`: 160 kW of houses, which bid in steps of 5 kW."""
    add_pool(api, devices=HOUSES, bid_step_kw=5)
    add_prices_and_weather(api)


def report_houses(api, minutes, total_kw=80.0):
    rows = [
        reading(house, minute, power_kw=total_kw / len(HOUSES), indoor_c=21 + number / 40 + minute % 7 / 100)
        for minute in minutes
        for number, house in enumerate(HOUSES)
    ]
    assert api.ok("POST", "/v1/measurements", rows)["rejected"] == []


def run_houses(api, minutes, total_kw=80.0):
    for minute in minutes:
        report_houses(api, [minute], total_kw)
        api.move_clock(at(minute))


def activation(start=15, end=30, **fields):
    ordered = {"id": "one", "pool": "north", "direction": "up", "power_kw": 20.0}
    return ordered | {"start": at(start), "end": at(end)} | fields


def alerts(api, source):
    return [
        each["message"] for each in api.ok("GET", "/v1/pools/north/status")["alerts"] if each["job"] == source
    ]


def open_alerts(api, kind):
    return api.ok("GET", "/v1/alerts", state="open", kind=kind)["items"]


def order(api):
    return api.ok("GET", "/v1/pools/north/orders", day=TOMORROW)


def purchased_kw(api):
    return [row["purchased_kw"] for row in api.ok("GET", "/v1/pools/north/plan", day=TOMORROW)["items"]]


def skip_to(api, minute):
    """Set the clock without running jobs, as after an outage."""
    with api.service.transaction() as db:
        clock.move_forward(db, START_S + minute * 60)
