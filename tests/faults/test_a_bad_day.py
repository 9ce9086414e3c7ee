"""One bad day of `heatpool serve` on its embedded PostgreSQL, with a mixed fleet and a pool under load.

Each fixture is a part of the day, and needs the one before it.
"""

import os
import signal
from contextlib import ExitStack
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import psycopg
import pytest

from app.core.commands import is_blocking
from app.core.devices import Command
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, SLOT_S, format_time
from app.demo import wire
from app.demo.link import ServiceLink
from app.store import inbox
from tests.support.faults import Homes, Load, contents
from tests.support.pools import add_pool, problem
from tests.support.postgres import scratch_folder
from tests.support.service import OPERATOR_KEY, ServeProcess, wait_until

COUNT = 150
# Jobs empty the inbox, so the test keeps a copy of all that is ever committed to it.
KEEP_THE_QUEUED = """
    CREATE TABLE queued (pool_id text, readings bytea);
    CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO queued VALUES (NEW.pool_id, NEW.readings); RETURN NULL; END';
    CREATE TRIGGER keep AFTER INSERT ON inbox FOR EACH ROW EXECUTE FUNCTION keep()
"""


class Day:
    def __init__(self, stack):
        self.folder, self._stack = stack.enter_context(scratch_folder()), stack
        self.homes = Homes("mixed", COUNT, hour=7)
        self.load = Load("loaded", [f"loaded-{number}" for number in range(300)])
        self.today = self.homes.scenario.run.start

    @property
    def now_s(self):
        return self.homes.fleet.now_s

    @property
    def postmaster(self):
        return (self.folder / "postgres" / "postmaster.pid").read_text().splitlines()

    @property
    def url(self):
        return f"postgresql://postgres@/postgres?host={self.postmaster[4]}"

    def start(self):
        clock = ("--clock", "manual", "--start", format_time(self.now_s - SLOT_S))
        self.process = self._stack.enter_context(ServeProcess("--data-dir", str(self.folder), *clock))
        self._stack.callback(self.process.terminate)
        self.api = self.process.api()
        self.link = ServiceLink(self.api, OPERATOR_KEY, self.homes.scenario)

    def steer(self, readings, now_s):
        assert self.link.report(readings) == []
        assert self.link.move_clock(now_s) == 0
        self.schedules = self.link.poll(now_s)
        return self.schedules

    def alerts(self):
        return "\n".join(each["message"] for each in self.api.ok("GET", "/v1/pools/mixed/status")["alerts"])

    def stored(self, pool):
        """Return a pool's readings and activations, sorted. Each reading must have been queued once."""
        with psycopg.connect(self.url) as db:
            query = """
                SELECT id, row_id, time_s FROM measurements JOIN devices ON row_id = device_row
                WHERE pool_id = %s
            """
            readings = db.execute(query, [pool]).fetchall()
            packed = db.execute("SELECT substring(readings FROM 9) FROM queued WHERE pool_id = %s", [pool])
            queued = np.frombuffer(b"".join(row[0] for row in packed), "<i8")
            queued = queued.reshape(-1, 2 + len(inbox.SENSORS))[:, :2]
            assert sorted(queued.tolist()) == sorted(list(row[1:]) for row in readings)
            activations = [
                row[0] for row in db.execute("SELECT id FROM activations WHERE pool_id = %s", [pool])
            ]
        return sorted((device, format_time(time_s)) for device, _, time_s in readings), sorted(activations)


@pytest.fixture(scope="module")
def day():
    with ExitStack() as stack:
        day = Day(stack)
        day.start()
        with psycopg.connect(day.url) as db:
            db.execute(KEEP_THE_QUEUED)
        day.link.enrol(day.homes.fleet.devices)
        day.link.put_prices(day.homes.outlooks.prices_eur_mwh(day.now_s))  # tomorrow's never arrive
        day.link.put_weather(day.homes.outlooks.weather(day.now_s))
        day.homes.live(1, day.steer)
        yield day


@pytest.fixture(scope="module")
def outage(day):
    """The service is killed under load at eight, and is back at two, after the gate."""
    add_pool(day.api, day.load.pool, day.load.devices)
    with day.load.on(day.api, day.now_s):
        day.process.kill()
        day.process.wait()
    last, from_s = day.schedules, day.now_s
    lived = day.homes.live(6, lambda *_: None)
    day.start()
    back = SimpleNamespace(stale=day.link.poll(day.now_s), stored=day.stored("loaded"), time_s=day.now_s)
    acknowledged = list(day.load.readings), list(day.load.activations)
    day.api.ok("DELETE", "/v1/pools/loaded")
    back.lived, back.alerts = day.homes.live(0.5, day.steer), day.alerts()
    return SimpleNamespace(last=last, from_s=from_s, lived=lived, back=back, acknowledged=acknowledged)


def test_what_a_killed_service_acknowledged_is_there_once(outage):
    for stored, acknowledged in zip(outage.back.stored, outage.acknowledged, strict=True):
        assert set(stored) >= set(acknowledged)


def test_the_houses_stay_warm_on_expired_schedules_and_never_start_together(day, outage):
    assert is_blocking(outage.last.in_force(outage.from_s)).mean() > 0.5
    for lived in (outage.lived, outage.back.lived):
        assert lived.starts.max() < 0.25 * COUNT
        assert lived.cold_water_l.sum() <= 0.01 * lived.hot_water_l.sum()
        assert lived.coldest_c.min() > 18.5 and lived.indoor_c.min() > 20


def test_nothing_stale_is_served_or_replayed(day, outage):
    assert (outage.back.stale.in_force(outage.back.time_s) == Command.NONE).all()
    runs = day.api.ok("GET", "/v1/pools/mixed/jobs", job="dispatch", limit=1000)["items"]
    missed = [format_time(time_s) for time_s in range(outage.from_s, outage.back.time_s, SLOT_S)]
    assert runs and not {run["slot"] for run in runs} & set(missed)
    assert outage.back.alerts.count("no job ran from") == 1


def test_a_missed_gate_has_an_alert_and_a_plan_that_the_brp_can_buy_intraday(day, outage):
    tomorrow = day.today + timedelta(days=1)
    assert outage.back.alerts.count(f"{tomorrow}: the day-ahead gate was missed") == 1
    assert f"{day.today}: the day-ahead" not in outage.back.alerts  # the pool was not there at that gate
    purchased_kw, reference_kw = (each.values for each in day.link.plan(tomorrow))
    assert purchased_kw.tolist() == [0.0] * 96 and 0.05 < reference_kw.mean() / day.homes.rated_kw < 0.6
    order = day.api.ok("GET", "/v1/pools/mixed/orders", day=str(tomorrow))
    assert order["state"] == "missed" and sum(order["blocks"][0]["power_kw"]) > 0
    day.api.ok("PUT", f"/v1/pools/mixed/orders/{tomorrow}/result", {"block": 0})
    assert day.link.plan(tomorrow)[0].values.tolist() == order["blocks"][0]["power_kw"]


@pytest.fixture(scope="module")
def garbled(day, outage):
    """A third of the gateways misbehave, each in one of six ways."""
    late, reasons, steered = [], [], []
    fault_of = {device: place // 3 % 6 for place, device in enumerate(day.link.device_ids) if place % 3 == 0}

    def steer(readings, now_s):
        rows, due = [], late[:] if now_s % 1200 == 0 else []
        del late[: len(due)]
        for row in wire.measurement_rows(day.link.device_ids, readings):
            match fault_of.get(row["device"]):
                case None:
                    rows.append(row)
                case 1:  # late, and the newest first
                    late.insert(0, row)
                case 2:
                    rows += [row, row]
                case 3:
                    rows.append(row | {"time": format_time(now_s + DAY_S)})
                case 4:
                    rows.append(row | {"power_kw": 3500.0, "indoor_c": -127.0})
                case 5:  # a value that a room could have, but never does
                    rows.append(row | {"indoor_c": 48.0})
        receipt = day.api.ok("POST", "/v1/measurements", rows + due)
        reasons.extend(
            (fault_of.get(rows[each["index"]]["device"]), each["reason"]) for each in receipt["rejected"]
        )
        day.api.move_clock(format_time(now_s))
        steered.append(day.link.poll(now_s))
        return steered[-1]

    day.homes.live(1.5, steer)
    from_s, lived = day.now_s, day.homes.live(1, steer)
    faults = np.array([fault_of.get(device, -1) for device in day.link.device_ids])
    blocked = np.any([is_blocking(each.in_force(each.issued_s + SLOT_S)) for each in steered[-12:]], axis=0)
    reference_kw = day.link.plan(day.today)[1].window(from_s, day.now_s).mean()
    return SimpleNamespace(
        reasons=reasons, faults=faults, blocked=blocked, lived=lived, reference_kw=reference_kw
    )


def test_with_a_third_of_the_gateways_faulty_the_rest_go_on_tracking(day, garbled):
    assert {(fault, reason.partition(":")[0]) for fault, reason in garbled.reasons} == {
        (3, "time"),
        (4, "power_kw"),
    }
    is_relay = day.homes.fleet.devices.kind == "relay"
    # A relay home with a bad meter or a bad thermometer is steered on the other, and stays warm.
    is_lost = np.isin(garbled.faults, (0, 3)) | (garbled.faults == 4) & ~is_relay
    devices = day.homes.fleet.devices
    had_turn = 30 + devices.stagger * np.where(devices.kind == "water-heater", 210, 90) < 90
    assert (is_lost & had_turn).sum() > 3
    assert not garbled.blocked[is_lost & had_turn].any()
    assert garbled.lived.coldest_c.min() > day.homes.fleet.devices.min_c[is_relay].min() - 0.5
    assert all(garbled.blocked[garbled.faults == fault].any() for fault in (-1, 1, 2))
    assert abs(garbled.lived.power_kw.mean() - garbled.reference_kw) < 0.05 * day.homes.rated_kw


def test_with_no_solver_no_prices_and_wrong_weather_there_is_a_plan_and_an_alert_for_each(day, garbled):
    """A new pool in a zone with no prices, whose outdoor sensor reads 10 K under the forecast."""
    api, now_s = day.api, day.now_s
    devices = [{"id": kind, "kind": kind, "rated_kw": 3} for kind in ("relay", "sg-ready", "water-heater")]
    api.ok("POST", "/v1/pools", {"id": "blind", "zone": "SE3", "kind": "mixed"})
    api.ok("PATCH", "/v1/pools/blind", {"settings": {"solve_limit_s": 1e-9}})
    api.ok("POST", "/v1/pools/blind/devices", devices)
    forecast = Weather(Series(now_s - DAY_S, np.full(4 * 96, 5.0)))
    api.ok("PUT", "/v1/pools/blind/weather", wire.weather_rows(forecast))
    reading = {"device": "relay", "time": format_time(now_s - SLOT_S), "power_kw": 1, "indoor_c": 19}
    api.ok("POST", "/v1/measurements", [reading | {"outdoor_c": -5}])
    day.homes.live(1 / 12, day.steer)

    status = api.ok("GET", "/v1/pools/blind/status")
    alerts = "\n".join(each["message"] for each in status["alerts"])
    assert "time limit" in alerts and "prices of SE3" in alerts and "10 K warmer" in alerts
    plan = api.ok("GET", "/v1/pools/blind/plan")["items"][(now_s - day.homes.world.start_s) // 900 :]
    assert len(plan) > 20 and all(0.3 < row["reference_kw"] <= 9 for row in plan)
    (cold,) = api.ok("GET", "/v1/schedules", device="relay")["items"]
    assert [command["command"] for command in cold["commands"]] == ["release"]


@pytest.fixture(scope="module")
def crashed(day, garbled):
    """PostgreSQL dies under load, without a checkpoint. Callers then send again what got no answer."""
    load = Load("crashed", [f"crashed-{number}" for number in range(300)])
    add_pool(day.api, load.pool, load.devices)
    with load.on(day.api, day.now_s):
        os.kill(int(day.postmaster[0]), signal.SIGQUIT)
        wait_until(lambda: load.refusals)
        load.wait_for_more()
    return load


def test_while_postgresql_restarts_callers_get_503_and_nothing_is_lost_or_doubled(day, crashed):
    assert len(crashed.refusals) == len(crashed.unanswered)
    for reply in crashed.refusals:
        assert "database" in problem(reply, 503) and int(reply.headers["retry-after"]) > 0
    readings, activations = day.stored(crashed.pool)
    assert set(readings) >= set(crashed.readings) and set(activations) >= set(crashed.activations)
    assert all(crashed.send(day.api, *request) for request in crashed.unanswered[:6])
    readings, activations = day.stored(crashed.pool)
    assert set(readings) >= set(crashed.readings)
    assert set(activations) >= set(crashed.activations)
    day.homes.live(1 / 12, day.steer)


def test_a_backup_of_the_running_service_restores_whole(day, crashed, heatpool, database_url, start_service):
    file = day.folder / "heatpool.dump"
    backup = heatpool("backup", file, "--data-dir", day.folder)
    assert backup.finish() == 0, backup.output
    restore = heatpool("restore", file, HEATPOOL_DATABASE_URL=database_url)
    assert restore.finish() == 0, restore.output
    original, restored = contents(day.url), contents(database_url)
    del original["counters"], restored["counters"]  # the service goes on writing its metrics
    assert restored == original and original["measurements"][0] > 5000

    # The copy goes on as the original does.
    copy, next_time = start_service(start=None), format_time(day.now_s)
    assert copy.move_clock(next_time) == day.api.move_clock(next_time)
    assert copy.ok("GET", "/v1/schedules", pool="mixed") == day.api.ok("GET", "/v1/schedules", pool="mixed")


def test_a_shutdown_under_load_answers_or_refuses_each_request_and_stops_postgresql(day, crashed):
    """The last of the day."""
    del crashed.refusals[:]
    with crashed.on(day.api, day.now_s):
        day.process.terminate()
        assert day.process.wait() == 0
    assert {reply.status_code for reply in crashed.refusals} <= {503}
    assert not (day.folder / "postgres" / "postmaster.pid").exists()
