"""The live feeds, as an operator sees them."""

from app.service.runtime.values import parse_time_s
from app.store import clock

EDS, BOTH = "energi-data-service", "energi-data-service, entsoe"


def feed(api, kind="prices", owner=None):
    return api.ok("GET", "/v1/feeds", kind=kind, **({"owner": owner} if owner else {}))["items"][0]


def fetch(api, kind="prices"):
    return api.ok("POST", "/v1/feeds/fetch", kind=kind)["items"][0]


def stored(api, path, column, start="2023-01-01T00:00:00Z", end="2027-01-01T00:00:00Z"):
    return {row["start"]: row[column] for row in api.ok("GET", path, **{"from": start, "to": end})["items"]}


def prices(api, zone="DK1"):
    return stored(api, f"/v1/zones/{zone}/prices", "price_eur_mwh")


def tick_at(api, time):
    """Run one tick, as after an outage."""
    with api.service.transaction() as db:
        clock.move_forward(db, parse_time_s(time, "time") - 1)
    api.move_clock(time)
