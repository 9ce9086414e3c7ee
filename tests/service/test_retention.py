"""Old measurements are rolled up and dropped, and nothing is counted twice for it."""

import pytest
from sqlalchemy import text

from app.core.alerts import AlertKind, Condition
from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S
from app.learning.house.nightly import WINDOW_S
from app.service.jobs import retention
from app.service.runtime.config import LEAST_MEASUREMENT_DAYS, load_config
from app.store import alerts, database, runs
from app.store import retention as stored
from tests.support.pools import DAY, START_S, add_pool, at, problem, reading, report

# Weeks start on Thursdays: 32 days ago, 25 days ago, and so on.
OLD, KEPT = -26 * DAY, -25 * DAY


def times(api, device="a"):
    return [row["time"] for row in api.ok("GET", f"/v1/devices/{device}/measurements")["items"]]


def pool_sums(api):
    api.ok("POST", "/v1/pools/north/jobs/settle")
    with api.service.transaction() as db:
        return db.execute(text("SELECT * FROM rollups ORDER BY start_s")).all()


def upload(api, *minutes):
    lines = "".join(f"a,{at(minute)},2\n" for minute in minutes)
    return api.post("/v1/measurements", content=f"device,time,power_kw\n{lines}")


def test_whole_old_weeks_become_days_that_take_no_more_readings(start_service, monkeypatch):
    api = start_service(keep_measurements_days=22, keep_logs_days=7)
    add_pool(api)
    report(api, ["a"], [OLD - 14 * DAY, KEPT - 10], power_kw=1.0, indoor_c=20.0)
    report(api, ["a"], [KEPT - 5, KEPT + DAY], power_kw=4.0, indoor_c=None)
    everything, sums = times(api), pool_sums(api)

    monkeypatch.setattr(stored, "DROP_TRIES", 1)
    for at_work in (stored.hold_off, lambda db: db.execute(text("SELECT FROM measurements"))):
        with api.service.transaction() as db:  # an import, then a backup
            at_work(db)
            retention.tick(api.service, START_S)
        assert times(api) == everything and api.ok("GET", "/v1/devices/a/days")["items"] == []

    with api.service.transaction() as db:
        for days in (8, 6):
            outage = Condition(AlertKind.OUTAGE, f"{days} days old", str(days))
            alerts.report(db, "north", START_S - days * DAY_S, outage)
            alerts.close_expired(db, START_S)
            runs.claim(db, runs.Slot("north", "test", days), START_S - days * DAY_S)
        alerts.report(db, "north", START_S - 9 * DAY_S, Condition(AlertKind.HOMES_COLD, "still open"))
    retention.tick(api.service, START_S)
    with api.service.transaction() as db:
        assert set(db.scalars(text("SELECT message FROM alerts"))) == {"6 days old", "still open"}
        assert db.scalars(text("SELECT slot_s FROM job_runs WHERE job = 'test'")).all() == [6]
        assert len(stored.weeks_ended(db, START_S)) == 1
    assert times(api) == [at(KEPT + DAY)]
    first = api.ok("GET", "/v1/devices/a/days", limit=1)
    (day,) = api.ok("GET", first["next"])["items"]
    assert (day["start"], day["readings"], day["mean_power_kw"]) == (at(OLD), 2, 2.5)
    assert (day["max_power_kw"], day["mean_indoor_c"], day["mean_tank_c"]) == (4, 20, None)

    late = api.ok("POST", "/v1/measurements", [reading("a", KEPT - 5)])
    assert late["accepted"] == 0 and "rolled up and dropped" in late["rejected"][0]["reason"]
    assert upload(api, KEPT - 10, KEPT - 5).json()["rejected_rows"] == 2
    assert upload(api, KEPT - 60, KEPT - 30).json()["rejected_rows"] == 2
    # Dated in the week that was kept, but its half hour was counted before.
    assert "1 readings are stored, but not counted" in upload(api, KEPT, KEPT + 30).json()["warnings"][0]
    assert [row for row in pool_sums(api) if row.start_s < START_S + KEPT * 60] == [
        row for row in sums if row.start_s < START_S + KEPT * 60
    ]

    with api.service.transaction() as db:
        database.lock(db, stored.LOCK)
        assert "being rolled up" in problem(api.post("/v1/measurements", json=[reading("b", OLD)]), 503)
        report(api, ["a", "b"], [0])
    report(api, ["b"], [OLD])  # another device's history is still welcome
    retention.tick(api.service, START_S)
    assert times(api, "b") == [at(0)] and len(api.ok("GET", "/v1/devices/b/days")["items"]) == 1


@pytest.mark.parametrize("days", [0, 22])
def test_the_clock_drops_only_when_a_time_is_set(start_service, days):
    api = start_service(start=at(-5), keep_measurements_days=days)
    add_pool(api)
    report(api, ["a"], [OLD])
    api.ok("PATCH", "/v1/pools/north", {"retired": True})  # so that no job takes time
    api.move_clock(at(0))
    assert times(api) == ([] if days else [at(OLD)])


def test_a_time_that_would_starve_the_fits_is_refused():
    assert load_config().keep_measurements_days == load_config().keep_logs_days == 0
    assert LEAST_MEASUREMENT_DAYS * DAY_S > WINDOW_S
    with pytest.raises(InvalidInputError, match="must be 22 or more"):
        load_config(keep_measurements_days=21)


def test_days_keep_a_counter_s_power_and_may_have_none(start_service):
    api = start_service(keep_measurements_days=22)
    add_pool(api)
    for minutes, total_kwh in ((-60, 50.0), (0, 51.0), (60, 0.0), (120, 53.0), (180, 58.0)):
        report(api, ["a"], [OLD + minutes], power_kw=None, energy_kwh=total_kwh)
    report(api, ["b"], [OLD], power_kw=None)
    retention.tick(api.service, START_S)
    a, b = (api.ok("GET", f"/v1/devices/{device}/days")["items"][-1] for device in "ab")
    assert (a["mean_power_kw"], a["max_power_kw"]) == (2, 5)
    assert (b["mean_power_kw"], b["mean_indoor_c"]) == (None, 21)
