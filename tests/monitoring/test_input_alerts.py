"""The runbook's faults of inputs and stored state: each is one alert, which closes when it is over."""

import pytest
from sqlalchemy import text

from app.control import controller
from app.control.timetable import Job
from app.service.jobs import steps
from app.store import fits, states
from tests.support.markets import GATE, TOMORROW
from tests.support.pools import HOUR, START_S, at, hourly
from tests.support.runbook import POOL, North
from tests.support.sources import running_sources

PRICES = "/v1/zones/DK1/prices"


def test_a_missing_forecast(api):
    north = North(api)
    with api.service.transaction() as db:
        db.execute(text("DELETE FROM weather"))
    north.tick()
    alert = north.has_only("weather-missing", "forecast")
    api.ok("PUT", f"{POOL}/weather", hourly(-2, 120, temperature_c=2.0))
    north.tick()
    north.is_over(alert)


def test_a_failing_feed(start_service):
    with running_sources() as sources:
        settings = sources.settings(weather_sources="open-meteo", feed_failing_minutes=0)
        sources.instead["open_meteo"] = 400, "no such place"
        north = North(start_service(**settings), latitude=56, longitude=10)
        north.tick()
        alert = north.has_only("feed-problem", "open-meteo has failed")
        del sources.instead["open_meteo"]
        north.api.ok("POST", "/v1/feeds/fetch")
        north.tick()
        north.is_over(alert)


def test_prices_that_came_as_zeros(start_service):
    north = North(start_service(start=at(GATE - 40)), minute=GATE - 40, prices_until_h=23)
    north.api.ok("PUT", PRICES, hourly(23, 47, price_eur_mwh=0.0))
    north.tick(33)  # by then the real ones are late too
    alert = north.has_only("prices-placeholder", TOMORROW)
    north.api.ok("PUT", PRICES, hourly(23, 47, price_eur_mwh=90.0))
    north.is_over(alert)


@pytest.mark.parametrize(
    ("header", "price", "kind", "words"),
    [("start,price_eur_mwh", 0.31, "prices-doubted", "a kWh"), ("time,price", 95, "unit-assumed", "unit")],
)
def test_doubtful_prices(api, header, price, kind, words):
    def upload(header, price):
        rows = (f"{at(hour * HOUR)},{price * (1 + hour / 10):g}" for hour in range(6))
        api.put(
            PRICES, content="\n".join([header, *rows]), headers={"Content-Type": "text/csv"}
        ).raise_for_status()

    north = North(api)
    upload(header, price)
    north.tick()
    alert = north.has_only(kind, words)
    upload("start,price_eur_mwh", 95)
    north.is_over(alert)


def test_a_model_that_cannot_be_read(api):
    def store(parameters):
        with api.service.transaction() as db:
            fits.add(db, "north", fits.FitRecord(START_S, parameters, 0.1, 0.2, 30, True, "k", {}))

    north = North(api)
    store({"unknown": 1.0})
    north.tick()
    alert = north.has_only("model-reset", "reset to the prior")
    store(controller.prior_model(api.service.loaded_pools["north"].pool))
    api.ok("POST", f"{POOL}/jobs/hourly")
    north.is_over(alert)


def test_state_that_cannot_be_read(api):
    north = North(api)
    north.tick()
    with api.service.transaction() as db:
        stored = states.lock(db, "north").memory
        states.replace_memory(db, "north", stored.replace(b'"comfort_kh"', b'"unknown_kh"', 1))
    north.tick()
    alert = north.has_only("state-reset", "comfort_kh")
    north.tick(12)
    north.is_over(alert)


def test_a_release_whose_dispatch_fails(api, monkeypatch):
    north = North(api)
    north.tick()
    with monkeypatch.context() as broken:
        broken.setitem(steps._JOBS, Job.DISPATCH, lambda _: 1 / 0)
        api.ok("PUT", f"{POOL}/release")
    api.ok("DELETE", f"{POOL}/release")
    alert = north.has_only("schedules-withdrawn", "ZeroDivisionError")
    api.ok("PUT", f"/v1/alerts/{alert['id']}/acknowledgement")
    north.is_over(alert)
