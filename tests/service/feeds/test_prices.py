import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.service.feeds import schedule
from tests.support.feeds import BOTH, EDS, feed, fetch, prices, stored, tick_at
from tests.support.markets import alerts
from tests.support.pools import add_pool, at, hourly, report
from tests.support.service import START
from tests.support.sources import records, records_of, steps

DK1 = "10YDK-1--------W"


def day_ahead(start, end, price=50.0, **fields):
    return records(start, end, DayAheadPriceEUR=price, **fields)


def series(start, end, price):
    """One ENTSO-E series an hour."""
    hours = [f"{time:%Y-%m-%dT%H:%MZ}" for time in steps(start, end, 60)] + [f"{end}Z"]
    return [
        f"<TimeSeries><in_Domain.mRID>{DK1}</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>"
        f"<Period><timeInterval><start>{hour}</start><end>{hours[index + 1]}</end></timeInterval>"
        f"<resolution>PT60M</resolution><Point><position>1</position><price.amount>{price}</price.amount>"
        "</Point></Period></TimeSeries>"
        for index, hour in enumerate(hours[:-1])
    ]


@pytest.mark.parametrize(
    ("name", "home", "start", "days"),
    [
        ("eds_elspotprices_DK2_2024_autumn_dst.csv", "Elspotprices", "2024-11-07", 72),
        ("eds_regulatingbalancepowerdata_DK2_2024.csv", "RegulatingBalancePowerdata", "2024-11-07", 40),
        ("eds_imbalanceprice_DK1_2025_spring_dst.csv", "ImbalancePrice", "2025-04-03", 9),
        ("entsoe_a44_DELU_pt15m_a03_two_sequences.xml", ("A44", "10Y1001A1001A82H"), "2025-11-02", 4),
        ("entsoe_a44_ES_pt60m_then_pt15m.xml", ("A44", "10YES-REE------0"), "2025-10-03", 30),
        ("entsoe_a85_AT_imbalance_prices.zip", ("A85", "10YAT-APG------L"), "2024-01-05", 5),
    ],
)
def test_real_replies_fill_the_history(start_feeds, sources, public_data, name, home, start, days):
    folder = public_data / "formats"
    expected = next(
        each for each in json.loads((folder / "expected.json").read_text()) if each["file"] == name
    )
    if isinstance(home, str):
        sources.data_sets[home] = records_of(folder / name)
    else:
        sources.documents[home] = (folder / name).read_bytes()
    zone, kind = expected["zone"], expected["kind"]
    api = start_feeds(f"{start}T00:00:00Z", zone, price_sources=BOTH, feed_history_days=days)
    state = fetch(api, kind)
    assert [source["error"] for source in state["sources"]] == [None] * len(state["sources"])
    assert state["source"] == (EDS if isinstance(home, str) else "entsoe")
    assert state["covered"]["start"] == expected["first_start"]
    path = f"/v1/zones/{zone}/regulating-prices"
    found = prices(api, zone) if kind == "prices" else stored(api, path, "imbalance_eur_mwh")
    quarters = expected["step_minutes"] // 15
    assert len(found) == expected["rows"] * quarters
    assert sum(found.values()) / quarters == pytest.approx(expected["sum"], abs=0.02)
    assert {time: found[time] for time in expected["probes"]} == expected["probes"]


def test_history_spans_the_old_and_new_data_sets_at_their_rates(start_feeds, sources):
    for area in ("DK1", "DE"):
        sources.data_sets["Elspotprices"] += records(
            "2025-09-29", "2025-09-30T22:00", 60, area, SpotPriceEUR=10
        )
        sources.data_sets["DayAheadPrices"] += day_ahead("2025-09-30T22:00", "2025-10-03", area=area)
    api = start_feeds("2025-10-01T06:00:00Z", price_sources=BOTH)
    api.ok("POST", "/v1/pools", {"id": "south", "zone": "DE-LU", "kind": "relay"})
    api.ok("PUT", "/v1/zones/DK1/prices", [{"start": "2025-09-30T12:00:00Z", "price_eur_mwh": 7}])
    api.move_clock("2025-10-01T06:05:00Z")
    assert len(sources.calls_to("eds", "Elspotprices")) == 1
    api.move_clock("2025-10-01T06:10:00Z")
    assert (
        list(prices(api, "DE-LU").values()) == [10] * 46 * 4 + [50] * 96
    )  # and nothing before it is published
    assert prices(api) == prices(api, "DE-LU") | {
        f"2025-09-30T12:{minute:02}:00Z": 7 for minute in range(0, 60, 15)
    }
    assert sources.calls_to("entsoe", "A44") == []


def test_a_zone_whose_prices_are_late_leaves_the_others_their_turn(start_feeds, sources):
    sources.data_sets["Elspotprices"] = records("2024-01-12", "2024-01-17", 60, "DK2", SpotPriceEUR=10)
    api = start_feeds(START, price_sources=EDS)
    api.ok("POST", "/v1/pools", {"id": "east", "zone": "DK2", "kind": "relay"})
    api.move_clock(at(10))
    assert [feed(api, owner=zone)["fresh"] for zone in ("DK1", "DK2")] == [False, True]


def test_late_prices_raise_one_alert_and_then_come_from_the_second_source(start_feeds, sources):
    sources.data_sets["DayAheadPrices"] = day_ahead("2026-01-01", "2026-01-15T23:00")
    sources.data_sets["ImbalancePrice"] = records("2026-01-13", "2026-01-16", ImbalancePriceEUR=5)
    api = start_feeds("2026-01-15T11:40:00Z", price_sources=BOTH)
    api.move_clock("2026-01-15T11:55:00Z")
    assert len(sources.calls_to("eds", "DayAhead")) == 1
    assert (feed(api)["fresh"], feed(api)["next_try"]) == (True, "2026-01-15T12:00:00Z")
    tick_at(api, "2026-01-15T12:55:00Z")
    assert alerts(api, "feeds") == []
    api.move_clock("2026-01-15T13:10:00Z")
    late = "the day-ahead prices of DK1 for 2026-01-16 are late: 96 of 96 quarter-hours are missing"
    assert alerts(api, "feeds") == feed(api)["problems"] == [late]
    assert not feed(api)["fresh"]
    sources.series = series("2026-01-14T23:00", "2026-01-16T23:00", 80)
    api.move_clock("2026-01-15T13:15:00Z")
    assert [feed(api)[key] for key in ("fresh", "source", "problems", "gaps")] == [True, "entsoe", [], []]
    assert list(prices(api).values())[-97:] == [50] + [80] * 96


def test_entsoe_is_paged(start_feeds, sources):
    sources.series = series("2026-01-06T00:00", "2026-01-15T23:00", 80)
    api = start_feeds("2026-01-15T06:00:00Z", price_sources="entsoe", feed_history_days=9)
    assert fetch(api)["gaps"] == []
    assert [call.query.get("offset") for call in sources.calls] == [None, "100", "200"]


def test_an_outage_longer_than_the_history_is_filled_once_by_two_processes(start_feeds, sources):
    sources.data_sets["DayAheadPrices"] = day_ahead("2026-01-01", "2026-02-01")
    first, second = (start_feeds("2026-01-15T06:00:00Z", price_sources=EDS) for _ in range(2))
    with ThreadPoolExecutor() as pool:
        list(pool.map(schedule.run_due, [first.service, second.service] * 2))
    assert len(sources.calls_to("eds", "DayAhead")) == 1
    tick_at(second, "2026-01-25T06:00:00Z")
    assert len(prices(first)) == 13 * 96 - 4
    assert len(sources.calls_to("eds", "DayAhead")) == 2


def test_prices_come_before_the_jobs_and_a_revision_corrects_the_settlement(start_feeds, sources):
    sources.data_sets["Elspotprices"] = records("2024-01-12", "2024-01-17", 60, SpotPriceEUR=100)
    api = start_feeds(START, price_sources=EDS)
    add_pool(api)
    api.ok("PUT", "/v1/pools/north/weather", hourly(-48, 120, temperature_c=2.0))
    report(api, "ab", range(0, 15, 5))
    api.move_clock(at(15))
    assert alerts(api, "hourly") == []
    costs_eur = []
    for minute, price in ((30, 200), (45, 500)):
        rows = records("2024-01-14", "2024-01-15T01:00", 60, ImbalancePriceEUR=price)
        sources.data_sets["RegulatingBalancePowerdata"] = rows
        api.move_clock(at(minute))
        settled = api.ok("GET", "/v1/pools/north/settlement", **{"from": "2024-01-15", "to": "2024-01-16"})
        costs_eur.append(settled["imbalance_eur"])
    assert costs_eur[0] > 0
    assert costs_eur[1] == pytest.approx(costs_eur[0] * 500 / 200)
