"""A home's data: all of it is exported, none of it reaches a BRP, and none of it is left once erased."""

import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sqlalchemy import insert, text

from app.core.flags import Flag
from app.service.enrolment import erasure
from app.service.jobs import flags
from app.store import alerts, latest_readings, measurements, personal_data, runs, tables
from tests.support.access import RULES, request_for
from tests.support.markets import GATE, skip_to
from tests.support.offers import get_offer, store_models
from tests.support.pools import (
    START_S,
    add_pool,
    add_prices_and_weather,
    at,
    hourly,
    problem,
    reading,
    report,
)
from tests.support.postgres import new_database
from tests.support.service import bearer, running_service, wait_until

HOME, NEIGHBOURS = "Birkevej 7/kælder", ["Elmevej 1", "Elmevej 2"]
ROW, ITS_C = 0x1A2B3C4D, 21.123456  # easy to find, also in packed arrays
DAYS = {"from": "2024-01-15", "to": "2024-01-16"}
TRACES = (
    "Birkevej",
    "birkevej",
    b"Birkevej".hex(),
    str(ROW),
    struct.pack("<i", ROW).hex(),
    struct.pack("<d", ROW).hex(),
    str(ITS_C),
    struct.pack("<d", ITS_C).hex(),
)


def tables_with_traces(api):
    with api.service.transaction() as db:
        names = db.scalars(
            text("""
                SELECT relname FROM pg_class WHERE relkind IN ('r', 'p', 'm') AND NOT relispartition
                    AND relnamespace = CAST(current_schema AS regnamespace)
            """)
        ).all()
        dumps = {
            name: " ".join(db.scalars(text(f"SELECT CAST(row AS text) FROM {name} AS row"))) for name in names
        }
    return {name for name, dump in dumps.items() if any(trace in dump for trace in TRACES)}


def slow_down(api):
    """Store a slow pace, which the next dispatch takes away again."""
    with api.service.transaction() as db:
        latest_readings.keep_paces(db, "north", np.array([ROW]), np.array([40]))


def all_report(api, minutes):
    report(api, [HOME], minutes, indoor_c=ITS_C, power_kw=3.0, blocked=False)
    for neighbour, indoor_c in zip(NEIGHBOURS, (20.5, 22.5), strict=True):
        report(api, [neighbour], minutes, indoor_c=indoor_c)


@pytest.fixture(scope="module")
def lived(postgres_url):
    """The pool's first device, with something in every table. Tests that change it come last."""
    with new_database(postgres_url) as url, running_service(url) as api:
        with api.service.transaction() as db:
            db.execute(text(f"ALTER TABLE devices ALTER row_id RESTART WITH {ROW}"))
        add_pool(api, devices=[HOME])
        add_prices_and_weather(api)
        report(api, [HOME], range(5, 35, 5))
        skip_to(api, 30)
        api.ok("POST", "/v1/pools/north/jobs/daily")
        add_pool(api, devices=NEIGHBOURS)
        all_report(api, range(35, 65, 5))
        skip_to(api, GATE - 5)
        all_report(api, [GATE - 5, GATE])
        api.move_clock(at(GATE))
        store_models(api, "north")
        api.ok("PUT", "/v1/pools/north/weather", hourly(0, 72, temperature_c=-5.0))
        api.ok("PATCH", f"/v1/devices/{HOME}", {"comfort": {"min_c": 19.0}})
        api.own_offer = get_offer(api, f"/v1/devices/{HOME}")
        api.offer = get_offer(api, "/v1/pools/north")
        api.ok("PUT", f"/v1/flexoffers/{api.offer['id']}/schedule", api.offer["defaultSchedule"])
        api.ok("PUT", f"/v1/opt-outs/{HOME}", {"until": at(GATE + 600)})
        api.own_key = api.new_key("operator", devices=[HOME], name="The people at Birkevej")
        api.ok("PATCH", f"/v1/devices/{HOME}", {"rated_kw": 4.5}, key=api.own_key)
        api.street_key = api.new_key("gateway", devices=[HOME, *NEIGHBOURS], name=f"{HOME} and more")
        with api.service.transaction() as db:
            now_s, rows = api.service.now_s(db), ROW + np.arange(3)
            stands = flags.store(db, "north", rows, {Flag.BEHAVIOUR_CHANGED: rows < ROW + 2}, now_s)
            (flagged,) = flags.conditions(db, "north", stands)
            alerts.report(db, "north", now_s, flagged)
            said = [flagged.message]
            runs.finish(
                db, runs.claim(db, runs.Slot("north", "houses", None), now_s), duration_s=0, alerts=said
            )
            day = {"start_s": START_S - 86_400, "first_s": START_S - 600, "last_s": START_S - 300}
            power = {"readings": 2, "mean_power_kw": 1.5, "max_power_kw": 2}
            db.execute(insert(tables.device_days), {"device_row": ROW, **day, **power})
        all_report(api, [GATE + 5])
        report(api, [HOME, *NEIGHBOURS], [GATE + 10], indoor_c=20.75)
        report(api, [HOME], [5])  # a repeat, or a slow clock
        slow_down(api)
        yield api


def test_an_export_holds_all_about_a_home_and_nothing_about_its_neighbours(lived, monkeypatch):
    monkeypatch.setattr(
        "app.service.gateways.telemetry.EXPORT_READINGS", 4
    )  # which leaves the last batch empty
    reply = lived.get(f"/v1/personal-data/{HOME}")
    home = reply.json()
    assert all(home.values()), [name for name, part in home.items() if not part]
    assert {table.name for table in personal_data.tables()} - set(home) == {"schedules", "house_models"}
    assert "Elmevej" not in reply.text and lived.own_key not in reply.text
    stored = lived.ok("GET", f"/v1/devices/{HOME}/measurements")["items"]
    assert len(stored) == 16
    for name in ("time", "power_kw", "indoor_c", "blocked"):
        assert [row.get(name) for row in home["measurements"]] == [row[name] for row in stored]
    assert (home["device"]["rated_kw"], home["model"]["identified"]) == (4.5, True)
    assert home["opt_outs"] == [{"until": at(GATE + 600)}]
    assert home["alerts"] == [{"time": at(GATE), "alert": f"Flagged {Flag.BEHAVIOUR_CHANGED}"}] * 2
    assert [key["name"] for key in home["keys"]] == ["The people at Birkevej", None]
    assert len(home["audit_log"]) == 3 and str(ITS_C) in str(home["controller"])
    assert lived.ok("GET", "/v1/audit")["items"][0]["action"] == "export personal data"


def test_a_brp_is_told_nothing_of_a_home_in_replies_or_in_refusals(lived):
    assert HOME in lived.get("/v1/pools/north/status").text  # an alert names it
    headers = bearer(lived.new_key("brp"))
    for route, (others, _, _) in RULES.items():
        for offer in (lived.own_offer, lived.offer):
            if route.startswith("DELETE /v1/flexoffers") and offer is lived.offer:
                continue  # the next test needs its schedule
            method, path, request = request_for(route, offer, device=HOME)
            for form in ("application/json", "text/csv"):
                reply = lived.request(method, path, headers=headers | {"Accept": form}, **request)
                assert not any(trace in reply.text for trace in (*TRACES, "Elmevej", "indoor")), route
                assert reply.status_code < 500 and ("brp" in others or reply.status_code == 403), route
                if "brp" in others and "{offer}" in route and offer is lived.own_offer:
                    problem(reply, 404)


def test_erasing_leaves_no_trace_and_the_same_settlement(lived):
    def others():
        polled = lived.ok("GET", "/v1/schedules", pool="north")["items"]
        split = lived.ok("GET", f"/v1/flexoffers/{lived.offer['id']}/split")["items"]
        home = lived.ok("GET", f"/v1/personal-data/{NEIGHBOURS[0]}")
        return polled[-2:], split[1:], home["measurements"], home["controller"], home["device_flags"]

    settled, untouched = lived.ok("GET", "/v1/pools/north/settlement", **DAYS), others()
    assert settled["cost_eur"] > 0
    slow_down(lived)
    packed = {"inbox", "pool_states", "device_lists", "alerts", "job_runs", "keys", "audit_log", "devices"}
    assert tables_with_traces(lived) == packed | {table.name for table in personal_data.tables()}

    assert lived.ok("DELETE", f"/v1/personal-data/{HOME}", key=lived.own_key)["pool"] == "north"

    assert tables_with_traces(lived) == set()
    assert lived.ok("GET", "/v1/pools/north/settlement", **DAYS) == settled
    assert others() == untouched
    for price in (50.0, 100.0):  # the ledger is worked out again
        lived.ok("PUT", "/v1/zones/DK1/prices", hourly(0, 24, price_eur_mwh=price))
    assert lived.ok("GET", "/v1/pools/north/settlement", **DAYS) == settled
    assert "erase personal data" in [entry["action"] for entry in lived.ok("GET", "/v1/audit")["items"]]
    assert NEIGHBOURS[0] in lived.get("/v1/pools/north/status").text
    problem(lived.get("/v1/clock", headers=bearer(lived.own_key)), 401)
    problem(lived.delete(f"/v1/personal-data/{HOME}"), 404)
    rows = [reading(device, GATE + 15) for device in (HOME, *NEIGHBOURS)]
    assert lived.ok("POST", "/v1/measurements", rows, key=lived.street_key)["accepted"] == 2
    lived.move_clock(at(GATE + 10))
    assert lived.ok("GET", "/v1/pools/north/glance")["online"] == 2
    assert "20.75" in str(lived.ok("GET", f"/v1/personal-data/{NEIGHBOURS[0]}")["controller"])
    assert tables_with_traces(lived) == set()


def test_erasing_waits_for_a_report_under_way_and_spares_what_only_shares_the_id(api, monkeypatch):
    with api.service.transaction() as db:
        db.execute(text(f"ALTER TABLE devices ALTER row_id RESTART WITH {ROW}"))
    add_pool(api, devices=["north"])
    report(api, ["north"], [5], indoor_c=ITS_C)
    api.move_clock(at(5))
    with ThreadPoolExecutor(1) as threads:
        with api.service.transaction() as db:
            db.execute(text("SELECT FROM devices"))
            with monkeypatch.context() as patch:
                patch.setattr(erasure, "LONGEST_WAIT_S", 0.05)
                assert "not yet erased" in problem(api.delete("/v1/personal-data/north"), 503)
            (entry, *_) = api.ok("GET", "/v1/audit")["items"]
            assert (entry["action"], entry["target"]) == ("retire device", "north")
            erasing = threads.submit(api.ok, "DELETE", "/v1/personal-data/north")
            wait_until(lambda: erasing.running())
            late = measurements.Batch(np.array([ROW]), np.array([START_S]), {"power_kw": np.ones(1)})
            measurements.add(db, late)
        erasing.result()
    # The sums of a pool of one are that home's, and settlement needs them.
    assert tables_with_traces(api) <= {"rollups"}
    assert [entry["target"] for entry in api.ok("GET", "/v1/audit")["items"]] == [
        "(erased)",
        "(erased)",
        "north",
        "north",
    ]
    add_pool(api, devices=["north"])
    api.move_clock(at(10))
    assert api.ok("GET", "/v1/personal-data/north")["measurements"] == []
