"""Small pools and their data, as request bodies. Times are minutes after `START`."""

from datetime import datetime

from app.core.timegrid import format_time, to_epoch_s
from tests.support.service import START

START_S = to_epoch_s(datetime.fromisoformat(START))
HOUR, DAY = 60, 1440


def at(minutes):
    return format_time(START_S + minutes * 60)


def add_pool(api, pool="north", devices=("a", "b"), **fields):
    api.ok("POST", "/v1/pools", {"id": pool, "zone": "DK1", "kind": "relay", **fields})
    api.ok("POST", f"/v1/pools/{pool}/devices", [{"id": device, "rated_kw": 4.0} for device in devices])


def reading(device="a", minutes=0, **fields):
    return {"device": device, "time": at(minutes), "power_kw": 2.0, "indoor_c": 21.0, **fields}


def report(api, devices, minutes, **fields):
    rows = [reading(device, minute, **fields) for minute in minutes for device in devices]
    receipt = api.ok("POST", "/v1/measurements", rows)
    assert receipt["rejected"] == []
    return receipt


def hourly(first_hour, end_hour, **values):
    return [{"start": at(hour * HOUR), **values} for hour in range(first_hour, end_hour)]


def add_prices_and_weather(api, pool="north"):
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-48, 48, price_eur_mwh=100.0))
    api.ok("PUT", f"/v1/pools/{pool}/weather", hourly(-48, 120, temperature_c=2.0))


def problem(reply, status):
    """Check that `reply` is a problem document with this status, and return its detail."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json().keys() >= {"type", "title", "status", "detail"}
    assert reply.json()["status"] == status
    return reply.json()["detail"]
