import gzip
import logging

import pytest
from sqlalchemy import text

from app.core.errors import InvalidInputError
from app.feeds.files import kinds
from app.feeds.live.entsoe import Entsoe
from app.feeds.live.source import Subject
from app.feeds.live.web import FeedError, Web
from app.service.runtime.config import load_config
from tests.support.feeds import BOTH, EDS, feed, fetch, prices, tick_at
from tests.support.markets import alerts
from tests.support.pools import add_pool, problem
from tests.support.service import bearer, wait_until
from tests.support.sources import API_KEY, TOKEN, acknowledgement, records

MORNING = "2026-01-15T06:00:00Z"


def ask_entsoe(sources, timeout_s=30):
    source, subject = (
        Entsoe(Web("heatpool", timeout_s, 10_000, (TOKEN,)), sources.url, TOKEN),
        Subject(kinds.PRICES, "FI"),
    )
    return source.fetch(subject, source.windows(subject, 0, 3600, 0)[0], None)


@pytest.mark.parametrize(
    ("reply", "cause", "pause_s"),
    [
        ((400, acknowledgement("Invalid query")), "HTTP 400 Bad Request: Invalid query", 0),
        ((401, "<html><h1>No\0 entry</h1></html>"), "HTTP 401 Unauthorized: No entry", 0),
        ((429, ""), "HTTP 429", 600),
        ((429, '{"message": "Try again"}', {"Retry-After": "205"}), "Requests: Try again", 205),
        (
            (
                503,
                "",
                {"Date": "Thu, 15 Jan 2026 06:00:00 GMT", "Retry-After": "Thu, 15 Jan 2026 07:00:00 GMT"},
            ),
            "503",
            3600,
        ),
        ((503, "", {"Retry-After": "soon"}), "HTTP 503", 0),
        ((302, "", {"Location": "/api/elsewhere"}), "HTTP 302", 0),
        ((200, "Down for maintenance"), "not a document of prices; it begins 'Down for maintenance'", 0),
        ((200, "<Publication_MarketDocument><type>"), "not valid XML", 0),
        ((200, "{", {"Content-Length": "500"}), "the call failed", 60),
        ((200, "x" * 10_001), "larger than the limit of 10000 bytes", 0),
        ((200, gzip.compress(bytes(10_001)), {"Content-Encoding": "gzip"}), "larger than the limit", 0),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_names_its_cause_and_its_pause(sources, reply, cause, pause_s):
    sources.instead["entsoe"] = reply
    with pytest.raises(FeedError, match=cause) as error:
        ask_entsoe(sources)
    assert (error.value.pause_s, len(sources.calls)) == (pause_s, 1)


def test_the_real_empty_reply_is_no_failure(sources, public_data):
    sources.instead["entsoe"] = (
        200,
        (public_data / "formats" / "entsoe_acknowledgement_no_data.xml").read_bytes(),
    )
    assert ask_entsoe(sources).pages == []


def test_a_reply_that_trickles_is_given_up(sources):
    sources.instead["entsoe"] = 200, (" " for _ in iter(lambda: sources.released.wait(0.01), True))
    with pytest.raises(FeedError, match=r"no whole reply within 0\.2 s"):
        ask_entsoe(sources, timeout_s=0.2)


def test_a_call_with_no_secret_follows_a_redirect(sources):
    sources.instead["met"], sources.instead["eds"] = (301, "", {"Location": "/dataset/new"}), (200, "moved")
    assert Web("heatpool", 30, 100).get(f"{sources.url}/weatherapi", {}, {}, 0).content == b"moved"


def test_a_failing_source_backs_off_alerts_and_recovers(start_feeds, sources):
    sources.data_sets["DayAheadPrices"] = records("2026-01-13", "2026-01-16", DayAheadPriceEUR=50)
    sources.instead["eds"] = 500, "Broken"
    api, tried = start_feeds(MORNING, price_sources=EDS), []
    for minute in range(5, 50, 5):
        sources.calls.clear()
        api.move_clock(f"2026-01-15T06:{minute:02}:00Z")
        tried += [minute] * len(sources.calls_to("eds", "DayAhead"))
    assert tried == [5, 10, 15, 20, 30, 45]
    failing = f"{EDS} has failed for the day-ahead prices of DK1 since 2026-01-15T06:05:00Z"
    assert alerts(api, "feeds").count(f"{failing}: HTTP 500 Internal Server Error: Broken") == 1
    del sources.instead["eds"]
    tick_at(api, "2026-01-15T07:00:00Z")
    assert (feed(api)["problems"], feed(api)["sources"][0]["failures"]) == ([], 0)
    assert len(prices(api)) == 3 * 96 - 4


def test_retry_after_holds_every_zone_and_a_fetch_by_hand(start_feeds, sources):
    sources.instead["entsoe"] = 429, "", {"Retry-After": "3000"}
    api = start_feeds(MORNING, price_sources="entsoe")
    api.ok("POST", "/v1/pools", {"id": "east", "zone": "FI", "kind": "relay"})
    fetch(api)
    tick_at(api, "2026-01-15T06:45:00Z")
    assert "HTTP 429" in fetch(api)["sources"][0]["error"]
    assert len(sources.calls) == 1
    del sources.instead["entsoe"]
    api.move_clock("2026-01-15T06:50:00Z")
    assert len(sources.calls_to("entsoe", "A44")) == 1 + 2


def test_no_secret_reaches_a_log_a_reply_or_the_database(start_feeds, sources, caplog):
    caplog.set_level(logging.DEBUG)
    sources.instead["entsoe"] = 200, f'{{"{"x" * 25}{TOKEN}": 1}}', {"X-Echo": TOKEN}
    sources.instead["open_meteo"] = lambda call: (400, f"bad: {call.query['apikey']}")
    settings = {"price_sources": "entsoe", "weather_sources": "open-meteo", "feed_failing_minutes": 0}
    api = start_feeds(MORNING, place=(56, 10), **settings)
    said = f"{api.ok('POST', '/v1/feeds/fetch')} {alerts(api, 'feeds')} {api.service.config}"
    with api.service.transaction() as db:
        said += str([db.execute(text(f"TABLE {name}")).all() for name in ("feeds", "feed_limits", "alerts")])
    assert "bad: [hidden]" in said and "apikey=[hidden]" in caplog.text
    for part in (TOKEN[:8], API_KEY[-6:]):
        assert part not in said + caplog.text


def test_a_source_that_hangs_holds_up_no_job_on_the_wall_clock(start_service, sources):
    add_pool(start_service(), latitude=56, longitude=10)
    sources.instead["eds"] = lambda _: (sources.released.wait(), (500, ""))[1]
    settings = sources.settings(price_sources=BOTH, weather_sources="open-meteo", feed_timeout_s=300)
    api = start_service(clock="wall", start=None, **settings)
    wait_until(lambda: sources.calls_to("eds") and feed(api, "weather")["fresh"])
    wait_until(lambda: api.ok("GET", "/v1/pools/north/jobs", job="dispatch", outcome="succeeded")["items"])
    assert fetch(api)["fetching"]
    assert len(sources.calls_to("eds", "DayAhead")) == 1
    sources.released.set()
    wait_until(lambda: not any(each["fetching"] for each in api.ok("GET", "/v1/feeds")["items"]))


def test_feeds_are_off_by_default_and_keep_to_a_keys_scope(start_feeds, sources):
    off = start_feeds(MORNING)
    off.move_clock("2026-01-15T06:05:00Z")
    assert off.ok("POST", "/v1/feeds/fetch")["items"] == sources.calls == []
    assert "HEATPOOL_PRICE_SOURCES" in problem(off.post("/v1/feeds/fetch", params={"kind": "prices"}), 404)
    api = start_feeds(MORNING, price_sources=EDS, weather_sources="open-meteo")
    api.ok("POST", "/v1/pools", {"id": "east", "zone": "DK2", "kind": "relay"})
    key = api.new_key("operator", pools=["east"])
    assert [each["owner"] for each in api.ok("GET", "/v1/feeds", key=key)["items"]] == ["DK2", "DK2", "east"]
    problem(api.post("/v1/feeds/fetch", headers=bearer(key)), 403)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("PRICE_SOURCES", "nordpool", "PRICE_SOURCES: must be energi-data-service or entsoe"),
        ("PRICE_SOURCES", "ENTSOE", "ENTSOE_TOKEN: is needed"),
        ("WEATHER_SOURCES", "open-meteo,met-norway", "FEED_CONTACT: must be your e-mail"),
        ("ENTSOE_TOKEN", "hush\n", "ENTSOE_TOKEN: must be printable"),
        ("ENTSOE_URL", "http://127.0.0.1/?securityToken=hush", "ENTSOE_URL: must look like"),
    ],
)
def test_a_wrong_setting_is_named(monkeypatch, name, value, message):
    monkeypatch.setenv(f"HEATPOOL_{name}", value)
    with pytest.raises(InvalidInputError, match=message) as error:
        load_config()
    assert "hush" not in str(error.value)
