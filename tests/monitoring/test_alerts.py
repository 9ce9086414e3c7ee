"""The runbook, fault by fault: one alert opens within five minutes, and closes when the fault is over."""

import re
import sys
import time

import numpy as np
import pytest
from alembic import command

from app.control import controller
from app.control.timetable import Job
from app.core.alerts import AlertKind
from app.core.flags import Flag
from app.core.series import Series
from app.service.jobs import steps
from app.service.jobs.steering import CAUSES
from app.service.monitoring import watch
from app.store import alert_deliveries, device_flags, series
from app.store.database import Database
from app.store.migrate import alembic_config
from tests.support.brp import receiving
from tests.support.console import Visitor
from tests.support.markets import DAILY, GATE, TOMORROW
from tests.support.pools import HOUR, START_S, at, hourly, problem, reading
from tests.support.processes import ROOT
from tests.support.runbook import POOL, North
from tests.support.service import bearer, wait_until


def test_uploaded_prices_that_are_late(start_service):
    north = North(start_service(start=at(12 * HOUR + 50)), minute=12 * HOUR + 50, prices_until_h=23)
    north.tick()
    assert north.open() == []
    north.tick()  # an hour after they are published
    alert = north.has_only("prices-missing", f"the day-ahead prices of DK1 for {TOMORROW} are late")
    north.api.ok("PUT", "/v1/zones/DK1/prices", hourly(23, 40, price_eur_mwh=90.0))
    north.tick()
    north.has_only("prices-missing", "28 of 96 quarter-hours are missing")
    north.api.ok("PUT", "/v1/zones/DK1/prices", hourly(40, 47, price_eur_mwh=90.0))
    north.tick()
    north.is_over(alert)


def test_a_past_day_without_prices_keeps_the_alert_open(start_service):
    north = North(start_service(start=at(22 * HOUR + 30)), minute=22 * HOUR + 30, prices_until_h=-1)
    north.tick()
    alert = north.has_only("prices-missing", f"DK1 for 2024-01-15, {TOMORROW} are late")
    north.api.ok("PUT", "/v1/zones/DK1/prices", hourly(23, 47, price_eur_mwh=90.0))
    north.tick(7)  # past midnight
    (still,) = north.api.ok("GET", "/v1/alerts", kind="prices-missing")["items"]
    assert still["id"] == alert["id"]
    assert "DK1 for 2024-01-15 are late: 2 of 96" in still["message"]
    assert still["message"].endswith("settlement waits for them")
    # What lies before the pool's first device is not settled, and is not asked for.
    north.api.ok("PUT", "/v1/zones/DK1/prices", hourly(22, 23, price_eur_mwh=90.0))
    north.tick()
    assert north.api.ok("GET", "/v1/alerts", kind="prices-missing")["items"] == []


def test_silent_gateways(api):
    north = North(api, 10)
    north.tick()
    north.tick(6, silent=4)
    assert north.open() == []
    north.tick(silent=4)  # their readings are now stale
    alert = north.has_only("devices-silent", "4 of 10 devices are silent")
    north.tick()
    north.is_over(alert)


def test_rejected_readings(api):
    north = North(api)
    api.ok("POST", "/v1/measurements", [reading("nobody")] * 2)
    north.tick()
    alert = north.has_only("readings-rejected", "2 of the last 6 readings")
    assert alert["pool"] is None and api.ok("GET", f"{POOL}/status")["alerts"] == [alert]
    limited = bearer(api.new_key("operator", pools=["north"]))
    problem(api.put(f"/v1/alerts/{alert['id']}/acknowledgement", headers=limited), 403)
    north.tick()
    north.is_over(alert)


def test_thermometers_that_cannot_be_right(api):
    north = North(api)
    north.tick(odd=3, indoor_c=48.0)
    alert = north.has_only("readings-implausible", "3 of 4 devices")
    north.tick(12)
    north.is_over(alert)


@pytest.mark.parametrize(("count", "few", "many"), [(2, 0, 2), (1000, 15, 30)])
def test_a_cold_pool_but_not_a_few_open_windows(api, count, few, many):
    north = North(api, count)
    north.tick(odd=few, indoor_c=16.5)
    assert north.open() == []
    north.tick(odd=many, indoor_c=16.5)
    alert = north.has_only(
        "homes-cold", f"{many} of {count:,} homes are at 16.5 °C, under a comfort floor of 19.5"
    )
    assert api.ok("GET", f"{POOL}/status")["cold"] == many
    north.tick(odd=many, indoor_c=19.1)  # too little to open an alert, but not yet warm
    north.has_only("homes-cold", "19.1 °C")
    north.tick()
    north.is_over(alert)


def test_cold_homes_that_fall_silent_are_not_taken_to_be_warm(api):
    north = North(api, 40)
    north.tick(odd=3, indoor_c=16.5)
    alert = north.has_only("homes-cold", "3 of 40 homes")
    north.homes.reverse()
    north.tick(10, silent=3)
    assert north.has_only("homes-cold", "3 of them have sent no temperature since")["id"] == alert["id"]
    north.tick(3, indoor_c=20.0)
    north.is_over(alert)


def test_devices_with_no_plan_to_follow(api, monkeypatch):
    north = North(api)
    with monkeypatch.context() as idle:
        idle.setitem(steps._JOBS, Job.HOURLY, lambda _: ())
        north.tick()
    alert = north.has_only("devices-unsteered", "4 of 4 devices are not steered (no plan to follow: 4)")
    api.ok("POST", f"{POOL}/jobs/hourly")
    north.tick()
    north.is_over(alert)


def test_a_release_outlasts_the_pool_s_retirement(api):
    north = North(api)
    api.ok("PUT", f"{POOL}/release")
    north.tick()
    alert = north.has_only("released", "its own thermostat")
    api.ok("DELETE", POOL)
    north.tick(silent=4)
    north.is_over(alert)
    api.ok("PATCH", POOL, {"retired": False})
    north.has_only("released", "its own thermostat")


def test_a_pool_over_its_cap(api):
    north = North(api, max_kw=10)
    north.tick(power_kw=2.6)
    assert north.open() == []
    north.tick(power_kw=4.0)
    alert = north.has_only("over-cap", "draws 16.0 kW, over its cap of 10.0 kW")
    north.tick(power_kw=2.6)
    north.has_only("over-cap", "10.4 kW")
    api.ok("PATCH", POOL, {"max_kw": None})
    north.tick(power_kw=6.0)  # above their rated power, which is no cap
    north.is_over(alert)


def test_a_pool_off_its_plan(api):
    north = North(api, 30)

    def plan(power_kw):
        with api.service.transaction() as db:
            series.plans.merge(db, "north", {"reference_kw": Series(START_S, np.full(8, power_kw))})

    north.tick(11)
    plan(100.0)
    north.tick()
    alert = north.has_only("off-plan", "drew 45.0 kW, not the planned 100 kW")
    plan(45.0)
    north.tick(3)
    north.is_over(alert)


def test_a_wrong_forecast(api):
    north = North(api)
    north.tick(2, outdoor_c=-7.0)
    alert = north.has_only("weather-wrong", "9 K warmer")
    assert alert["start"] == at(5)
    api.ok("PUT", f"{POOL}/weather", hourly(-2, 120, temperature_c=-7.0))
    north.tick(outdoor_c=-7.0)
    north.is_over(alert)


def test_a_failing_solver(api):
    north = North(api, bid_step_kw=1, settings={"solve_limit_s": 1e-9})
    north.tick(2)  # the plan and the bids both fail
    alert = north.has_only("plan-failed", "time limit")
    api.ok("PATCH", POOL, {"settings": {"solve_limit_s": None}})
    api.ok("POST", f"{POOL}/jobs/hourly")
    north.is_over(alert)


def test_a_failing_job(api, monkeypatch):
    north = North(api)
    with monkeypatch.context() as broken:
        broken.setitem(steps._JOBS, Job.DISPATCH, lambda _: 1 / 0)
        north.tick(3)
    alert = north.has_only("job-failed", "ZeroDivisionError")
    assert (alert["title"], alert["start"]) == ("The dispatch job fails", at(5))
    north.tick()
    north.is_over(alert)


def test_a_process_that_hangs(api):
    north = North(api)
    north.tick()
    with north.hanging():
        north.look(14)
        assert north.open() == []
        north.look(15)
    alert = north.has_only("jobs-late", "dispatch")
    north.skip(15)
    north.tick()
    north.is_over(alert)


def test_an_order_that_is_late_and_then_misses_its_gate(start_service):
    north = North(start_service(start=at(DAILY - 10)), minute=DAILY - 10)
    north.tick()
    with north.hanging():
        north.look(DAILY + 5)
    north.has_only("order-late", "the gate closes at noon")
    north.skip(GATE - 10)
    with pytest.MonkeyPatch.context() as broken:
        broken.setitem(steps._JOBS, Job.DAILY, lambda _: ())  # it ends without an order
        north.tick()
    north.tick()
    north.api.ok("POST", f"{POOL}/jobs/hourly")
    alert = north.has_only("gate-missed", TOMORROW)
    north.api.ok("PUT", f"{POOL}/orders/{TOMORROW}/result", {"block": 0})
    north.is_over(alert)


def test_an_outage_closes_after_an_hour_or_once_it_is_seen(api):
    north = North(api)
    north.tick()
    north.skip(60)
    north.tick()
    alert = north.has_only("outage", f"no job ran from {at(5)} to {at(65)}")
    assert api.ok("PUT", f"/v1/alerts/{alert['id']}/acknowledgement")["open"] is False
    north.is_over(alert)
    north.skip(120)
    north.tick(12)
    north.has_only("outage", f"from {at(65)}")
    north.tick()
    assert north.open() == []


def test_a_stuck_brp(start_service):
    with receiving() as brp:
        brp.status = 503
        link = {"brp_url": brp.url, "brp_secret": "a secret of the link", "brp_retry_s": 0.01}
        north = North(start_service(start=at(DAILY - 5), **link), minute=DAILY - 5)
        north.tick(2)
        alert = north.has_only("link-stuck", "the BRP replied 503")
        brp.status = 204
        wait_until(lambda: not north.api.ok("GET", f"{POOL}/outbox", state="pending")["items"])
        north.tick()
        north.is_over(alert)


def test_a_stuck_webhook(start_service, monkeypatch):
    def pending():
        with api.service.transaction() as db:
            return alert_deliveries.pending(db)[0]

    with receiving() as hook:
        hook.status = 500
        api = start_service(alert_url=hook.url, alert_secret="a secret of the hook", alert_retry_s=0.01)
        north = North(api)
        for method in ("PUT", "DELETE"):
            api.ok(method, f"{POOL}/release")
        wait_until(lambda: hook.requests)
        with monkeypatch.context() as impatient:
            impatient.setattr(watch, "STUCK_S", 0)
            north.tick()
        alert = north.has_only("webhook-stuck", "webhook")
        hook.status = 204
        wait_until(lambda: not pending())
        north.tick()
        north.is_over(alert)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives a process's size")
def test_a_large_process(start_service, monkeypatch):
    def kinds():
        return {each["kind"] for each in api.ok("GET", "/v1/alerts")["items"]}

    monkeypatch.setattr(watch, "EVERY_S", 0.02)
    monkeypatch.setattr(watch, "MOST_MEMORY_BYTES", 1)
    api = start_service(clock="wall", start=None)
    wait_until(lambda: kinds() == {"memory-high"})
    monkeypatch.setattr(watch, "MOST_MEMORY_BYTES", 2**60)
    wait_until(lambda: watch.look(api.service, int(time.time()) + 301) or kinds() == set())


def test_a_flag_and_a_retired_pool(api, monkeypatch):
    north, stands = North(api), np.array([False, True, False, False])
    monkeypatch.setattr(controller, "flags", lambda *_: {Flag.RELAY_IGNORED: stands})
    north.tick()
    alert = north.has_only("devices-flagged", "relay-ignored: 'home 1'")
    stands[:] = False
    north.tick()
    north.is_over(alert)
    north.tick(indoor_c=15.0)
    alert = north.has_only("homes-cold", "15 °C")
    api.ok("DELETE", POOL)
    north.tick(silent=4)
    north.is_over(alert)


def test_homes_that_are_not_steered_are_counted_and_listed_by_cause(api):
    north = North(api, 8)
    north.tick(silent=2)
    api.ok("PUT", "/v1/opt-outs/home 7", {"until": at(600)})  # which comes before its silence
    with api.service.transaction() as db:
        device_flags.put(db, "north", Flag.SENSOR_STUCK, START_S, raised=np.array([3]), cleared=np.array([]))
    north.tick(silent=2, odd=1, indoor_c=18.0)
    status = api.ok("GET", f"{POOL}/status")
    listed = {
        each["cause"]: [one["id"] for one in api.ok("GET", f"{POOL}/devices", cause=each["cause"])["items"]]
        for each in status["causes"]
    }
    assert listed == {
        "opted-out": ["home 7"],
        "silent": ["home 6"],
        "cold": ["home 0"],
        "thermometer-doubted": ["home 2"],
    }
    assert (status["unsteered"], [each["devices"] for each in status["causes"]]) == (3, [1] * 4)
    assert 'heatpool_unsteered_devices{cause="silent",pool="north"} 1.0' in api.get("/metrics").text
    assert "none of released" in problem(api.get(f"{POOL}/devices?cause=rain"), 422)
    with Visitor(api) as visitor:
        assert "5 of 8 devices could be steered" in visitor.page("/console/pools/north")
        shown = visitor.page("/console/devices", pool="north", cause="silent")
        assert "home 6" in shown and "home 7" not in shown
    api.ok("PUT", f"{POOL}/release")
    assert [(each["cause"], each["devices"]) for each in api.ok("GET", f"{POOL}/status")["causes"]] == [
        ("released", 8)
    ]


def test_homes_in_contact_that_give_no_usable_power(api):
    north = North(api)

    def tick(times):
        for _ in range(times):
            north.minute += 5
            meters = [
                {"energy_kwh": 50 * north.minute},
                {},
                {"energy_kwh": north.minute / 40},
                {"power_kw": 1.5},
            ]
            room = {"time": at(north.minute), "indoor_c": 21.5 + north.minute % 15 / 100}
            rows = [
                {"device": home, **room, **meter} for home, meter in zip(north.homes, meters, strict=True)
            ]
            api.ok("POST", "/v1/measurements", rows)
            api.ok("POST", "/v1/clock", {"time": at(north.minute)})
        return [each["id"] for each in api.ok("GET", f"{POOL}/devices", cause="no-power")["items"]]

    assert tick(23) == []
    assert tick(4) == ["home 0", "home 1"]
    status = api.ok("GET", f"{POOL}/status")
    assert [
        (each["devices"], each["steered"]) for each in status["causes"] if each["cause"] == "no-power"
    ] == [(2, True)]
    (alert,) = api.ok("GET", "/v1/alerts", kind="devices-unsteered")["items"]
    assert "2 of 4 devices are steered without a meter" in alert["message"] and "in Wh" in alert["message"]
    north.tick(2)
    assert api.ok("GET", "/v1/alerts", kind="devices-unsteered")["items"] == []


def test_the_first_screen_the_metrics_and_the_api_share_an_alert(api):
    north = North(api)
    north.tick()
    with Visitor(api) as visitor:
        assert "Everything is all right" in visitor.page("/console/")
        north.tick(indoor_c=16.0)
        api.ok("POST", f"{POOL}/test-activations", {"power_kw": 2, "direction": "down", "minutes": 5})
        shown, alert = visitor.page("/console/"), north.has_only("homes-cold", "16 °C")
        assert alert["message"] in shown and "An activation is under way" in shown
        assert "stays open" in visitor.after(visitor.act("acknowledge", alert=alert["id"]))
        assert north.has_only("homes-cold", "16 °C")["acknowledged_at"] == at(10)
        assert api.ok("GET", "/v1/audit")["items"][0]["action"] == "acknowledge alert"
        labels = 'acknowledged="true",kind="homes-cold",pool="north",severity="act"'
        assert f"heatpool_open_alerts{{{labels}}} 1.0" in api.get("/metrics").text
        north.tick()
        shown = visitor.page("/console/")
        assert "Everything is all right" in shown and "under way" not in shown
        assert alert["message"] in visitor.page("/console/pools/north")


def test_what_the_last_release_stored_is_listed_and_no_delivery_is_lost_or_repeated(
    database_url, start_service
):
    database = Database(database_url)
    with database.transaction() as db:
        command.upgrade(alembic_config(db), "0012")
        db.exec_driver_sql(f"""
            INSERT INTO pools (id, zone, kind, settings, version, device_count, created_s, released_s)
            VALUES ('north', 'DK1', 'relay', '{{}}', 1, 1, 0, {START_S - 60});
            INSERT INTO pool_states (pool_id) VALUES ('north');
            INSERT INTO alerts (pool_id, time_s, source, message)
            VALUES ('north', {START_S - 900}, 'link', 'old');
            INSERT INTO job_runs (pool_id, job, slot_s, time_s, duration_s, alerts, error) VALUES
                ('north', 'hourly', 0, {START_S - 600}, 1, '{{sent, waiting}}', NULL),
                ('north', 'settle', 0, {START_S - 300}, 1, '{{}}', 'broke');
            INSERT INTO alert_deliveries VALUES
                ('alert', 1, 1, 'a', {START_S - 900}, 'delivered', 1, 0, 0),
                ('run', 1, 1, 'b', {START_S - 600}, 'delivered', 1, 0, 0),
                ('run', 1, 2, 'c', {START_S - 600}, 'pending', 1, 0, 0);
        """)
    database.close()
    with receiving() as hook:
        api = start_service(alert_url=hook.url, alert_secret="a secret of the hook", alert_retry_s=0.01)
        wait_until(lambda: len(hook.requests) >= 3)
        told = [(each["type"], each["data"]["message"][:20]) for each in hook.messages()]
    assert told == [("alert", "waiting"), ("job.failed", "broke"), ("alert", "The pool is released")]
    assert [
        (each["job"], each["message"][:21], each["open"])
        for each in api.ok("GET", f"{POOL}/status")["alerts"]
    ] == [
        ("operator", "The pool is released:", True),
        ("settle", "The job failed: broke", False),
        ("hourly", "waiting", False),
        ("hourly", "sent", False),
        ("link", "old", False),
    ]


def test_the_runbook_names_every_kind_and_cause():
    named = set(re.findall(r"`([a-z-]+)`", (ROOT / "docs/reference/monitoring.md").read_text()))
    assert {*AlertKind, *CAUSES} <= named
