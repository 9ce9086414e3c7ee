from tests.support.feeds import feed, fetch, stored, tick_at
from tests.support.markets import alerts
from tests.support.sources import MODIFIED

PLACE, PATH = (51.512345678, -0.1), "/v1/pools/north/weather"


def test_open_meteo_fills_the_history_and_replaces_old_forecasts(start_feeds, sources):
    settings = {"weather_sources": "open-meteo, met-norway", "feed_history_days": 120}
    api = start_feeds("2026-01-15T06:00:00Z", place=PLACE, **settings)
    api.move_clock("2026-01-15T06:05:00Z")
    assert [call.path for call in sources.calls] == ["/v1/forecast", "/v1/archive"]
    state = feed(api, "weather")
    assert (state["fresh"], state["source"], state["gaps"]) == (True, "open-meteo", [])
    assert state["covered"] == {"start": "2025-09-17T00:00:00Z", "end": "2026-01-22T06:00:00Z"}
    sun = stored(api, PATH, "solar_w_m2", "2025-11-15T00:00:00Z", "2025-11-17T00:00:00Z")
    assert list(sun.values())[::4] == [10 * (hour % 24) for hour in range(1, 49)]  # stamped at the hour's end
    sources.temperature_c = -4.0
    tick_at(api, "2026-01-18T06:00:00Z")
    found = stored(api, PATH, "temperature_c", "2026-01-15T05:00:00Z")
    assert list(found.values()) == [3.0] * 4 + [-4.0] * 10 * 96


def test_met_norway_stands_in_under_its_caching_rules(start_feeds, sources, public_data):
    sources.forecast = (public_data / "formats" / "metno_locationforecast_london.json").read_bytes()
    sources.instead["open_meteo"] = 502, "Bad Gateway"
    api = start_feeds("2020-07-20T11:00:00Z", place=PLACE, weather_sources="open-meteo, met-norway")
    state = fetch(api, "weather")
    assert (state["source"], state["fresh"]) == ("met-norway", True)
    assert state["sources"][1]["expires"] == "2020-07-20T11:30:00Z"
    found = stored(api, PATH, "temperature_c", "2020-07-20T00:00:00Z", "2020-08-01T00:00:00Z")
    assert len(found) == 7 * 96
    assert [found[f"2020-07-{time}:00Z"] for time in ("20T11:00", "23T00:00", "23T05:45")] == [
        18.8,
        14.8,
        14.8,
    ]
    api.move_clock("2020-07-20T11:25:00Z")
    fetch(api, "weather")
    assert len(sources.calls_to("met")) == 1
    api.move_clock("2020-07-20T11:30:00Z")
    assert fetch(api, "weather")["last_success"] == "2020-07-20T11:30:00Z"
    api.ok("PATCH", "/v1/pools/north", {"latitude": 52.0})
    sources.instead["met"] = lambda call: (203, *sources.met(call)[1:])
    api.move_clock("2020-07-20T11:35:00Z")
    assert [call.headers["If-Modified-Since"] for call in sources.calls_to("met")] == [None, MODIFIED, None]
    assert "met-norway: this version of the forecast is deprecated" in alerts(api, "feeds")[0]


def test_a_pool_that_no_source_serves_is_told_why(start_feeds, sources):
    settings = {"weather_sources": "open-meteo", "price_sources": "energi-data-service"}
    api = start_feeds("2026-01-15T06:00:00Z", "FI", **settings)
    api.move_clock("2026-01-15T06:15:00Z")
    assert sources.calls == []
    assert sorted(alerts(api, "feeds")) == [
        "no source has the day-ahead prices of FI; add entsoe to HEATPOOL_PRICE_SOURCES, or upload them",
        "no source has the imbalance prices of FI; add entsoe to HEATPOOL_PRICE_SOURCES, or upload them",
        "the weather of the pool 'north' cannot be fetched until you PATCH its latitude and longitude",
    ]
    api.ok("PATCH", "/v1/pools/north", {"latitude": 60.2, "longitude": 24.9})
    sources.temperature_c = None
    api.move_clock("2026-01-15T06:20:00Z")
    assert feed(api, "weather")["sources"][0]["error"] == "the reply holds no forecast"
    sources.temperature_c = 1.0
    api.move_clock("2026-01-15T06:25:00Z")
    assert [feed(api, "weather")[key] for key in ("fresh", "problems")] == [True, []]
