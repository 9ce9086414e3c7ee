"""Ten homes draw 2 kW each, and five fall silent. The books must say 20 kW, and that it is a guess."""

import csv
import io

import pytest

from app.control import controller
from app.core.rollup import Channel
from app.kinds.mixed.members import history_of
from app.kinds.registry import DEVICE_KINDS
from app.service.jobs import runner
from app.store import clock, pools, rollups
from tests.support.pools import DAY, HOUR, START_S, at, hourly, report

HOMES = [f"home {number}" for number in range(10)]
HEARD, SILENT = HOMES[:5], HOMES[5:]
SETTLEMENT = "/v1/pools/north/settlement?from=2024-01-15&to=2024-01-19"


def enrol(api, homes, kind="relay"):
    kinds = list(DEVICE_KINDS)
    own = [{"kind": kinds[place % 3]} if kind == "mixed" else {} for place in range(len(homes))]
    rows = [{"id": home, "rated_kw": 4.0} | more for home, more in zip(homes, own, strict=True)]
    api.ok("POST", "/v1/pools/north/devices", rows)


def running(start_service, kind="relay", homes=HOMES):
    """All report until minute 15, and the pool has been dispatched then."""
    api = start_service(start=at(0))
    api.ok("POST", "/v1/pools", {"id": "north", "zone": "DK1", "kind": kind})
    enrol(api, homes, kind)
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-1, 96, price_eur_mwh=100.0))
    api.move_clock(at(10))
    report(api, homes, (5, 10, 15))
    api.move_clock(at(15))
    return api


def away_until(api, minute):
    """Set the clock with no job run, as a service finds it after an outage."""
    with api.service.transaction() as db:
        clock.move_forward(db, START_S + minute * 60)


def backlog(api, homes, first, last):
    report(api, homes, range(first + 5, last + 5, 5))


def settled(api, first, last):
    """Return each quarter-hour's power, and whether it is marked."""
    rows = csv.DictReader(io.StringIO(api.get(f"{SETTLEMENT}&format=csv").text))
    own = [row for row in rows if at(first) <= row["start"] < at(last)]
    return {(round(float(row["energy_mwh"]) * 4000, 3), row["extrapolated"] == "1.0") for row in own}


@pytest.mark.parametrize("kind", [*DEVICE_KINDS, "mixed"])
def test_an_outage_is_scaled_up_and_marked_until_the_readings_come(start_service, kind):
    api = running(start_service, kind)
    away_until(api, 100)
    backlog(api, HEARD, 15, 105)
    api.move_clock(at(105))
    assert settled(api, 0, 15) == {(20, False)}
    assert settled(api, 15, 105) == {(20, True)}
    statement = api.get(SETTLEMENT).json()
    assert statement["extrapolated"] == {"intervals": 6, "spans": [{"start": at(15), "end": at(105)}]}
    assert statement["extrapolated_mwh"] == pytest.approx(0.015)

    report(api, SILENT, range(20, 110, 5), power_kw=1.0)
    api.move_clock(at(110))
    assert settled(api, 15, 105) == {(20, True)}  # taken in, but not yet settled again
    api.move_clock(at(120))
    assert settled(api, 15, 105) == {(15, False)}


def test_each_member_of_a_mixed_pool_expects_its_own_devices(start_service):
    api = running(start_service, "mixed")
    away_until(api, 100)
    api.move_clock(at(105))
    with api.service.transaction() as db:
        pool = runner.load_pool(api.service, db, pools.find(db, "north")).pool
        history = rollups.read(db, "north", START_S + 1800, START_S + 2700)
    expected_kwh = [
        history_of(DEVICE_KINDS, each, history).sums[0, Channel.EXPECTED_KWH] for each in pool.members
    ]
    assert sorted(expected_kwh) == pytest.approx([3, 3, 4])


@pytest.mark.parametrize("back", [45, 2 * DAY])
def test_a_backlog_may_come_after_the_first_dispatch_and_an_outage_drops_nobody(start_service, back):
    api = running(start_service)
    away_until(api, back - 5)
    api.move_clock(at(back))
    backlog(api, HEARD, 15, back)
    api.move_clock(at(back + 15))
    assert settled(api, 15, back) == {(20, True)}
    backlog(api, SILENT, 15, back)
    api.move_clock(at(back + 30))
    assert settled(api, 15, back) == {(20, False)}


def test_a_failing_dispatch_leaves_the_books_right(start_service, monkeypatch):
    api = running(start_service, homes=HOMES[1:])
    enrol(api, HOMES[:1])  # its first readings come while no dispatch counts it
    monkeypatch.setattr(controller, "dispatch", lambda *_: 1 / 0)
    for minute in (30, 45):
        api.ok("POST", "/v1/clock", {"time": at(minute - 5)})
        backlog(api, HEARD, minute - 15, minute)
        assert api.ok("POST", "/v1/clock", {"time": at(minute)})["jobs_failed"] == 1
    assert settled(api, 15, 45) == {(20, True)}


def test_a_home_counts_from_its_enrolment_until_its_retirement(start_service):
    api = running(start_service, homes=HOMES[1:])
    away_until(api, 45)
    enrol(api, HOMES[:1])
    away_until(api, 75)
    api.ok("DELETE", f"/v1/devices/{SILENT[0]}")
    away_until(api, 100)
    api.move_clock(at(105))
    backlog(api, HEARD[1:], 15, 105)
    backlog(api, HEARD[:1], 45, 105)
    api.move_clock(at(120))
    assert [settled(api, *span) for span in ((15, 45), (45, 75), (75, 105))] == [
        {(18, True)},
        {(20, True)},
        {(18, True)},
    ]
    assert api.get(SETTLEMENT).json()["left_out"]["intervals"] == 0


def test_a_home_that_dropped_out_does_not_pass_for_a_silent_one_when_it_returns(start_service):
    api = running(start_service)
    gone, others, night = HOMES[:2], HOMES[2:], DAY + HOUR
    away_until(api, night - 5)
    backlog(api, others, night - 15, night)
    api.move_clock(at(night))
    away_until(api, night + 55)
    backlog(api, HEARD[2:], night, night + 60)
    api.move_clock(at(night + 60))
    assert settled(api, night, night + 60) == {(16, True)}
    assert api.get(SETTLEMENT).json()["left_out"]["spans"] == [{"start": at(night), "end": at(night + 60)}]
    backlog(api, gone, night - 15, night + 60)
    api.move_clock(at(night + 75))
    assert settled(api, night - 15, night) == {(20, False)}
    assert settled(api, night, night + 60) == {(20, True)}
    api.ok("PATCH", f"/v1/devices/{gone[0]}", {"rated_kw": 9.0})
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-1, 96, price_eur_mwh=90.0))  # settles it all again
    assert api.get(SETTLEMENT).json()["left_out"]["intervals"] == 0


def test_what_a_clock_ahead_counted_can_be_forgotten(start_service):
    api = running(start_service)
    away_until(api, 100)
    api.move_clock(at(105))
    with api.service.transaction() as db:
        rollups.forget_after(db, "north", START_S + 36 * 60)
        *_, expected_kwh = rollups.coverage_kwh(db, "north", START_S + 900, START_S + 3600)
    assert expected_kwh == pytest.approx([10, 10 / 3, 0])
