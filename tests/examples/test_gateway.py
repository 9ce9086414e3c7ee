import itertools
import json
import subprocess
import sys
import threading
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import pytest

from app.core.commands import setpoint_shift, switch_probability, wire_fields
from app.core.devices import Command
from examples import gateway as example
from examples.gateway import NORMAL, RELEASE, Gateway
from tests.support.markets import activation, add_bidding_pool, report_houses, run_houses
from tests.support.pools import START_S, at
from tests.support.postgres import new_database
from tests.support.service import running_service, wait_until

BLOCK = {"start": at(0), "command": "block"}
NAMES = (f"boiler/{number} & æ" for number in itertools.count())


@pytest.fixture(scope="module")
def service(postgres_url):
    """A service at ten past, which takes 200 rows at a time and has blocked some houses."""
    with new_database(postgres_url) as url, running_service(url, max_rows=200) as api:
        add_bidding_pool(api)
        report_houses(api, [0])
        run_houses(api, [5, 10])
        api.ok("POST", "/v1/activations", activation(start=10))
        api.ok("POST", "/v1/pools", {"id": "spare", "zone": "DK1", "kind": "relay"})
        yield api


class Network(ThreadingHTTPServer):
    """Stands before the service. `fault(method, forward)` may give another status, headers and body."""

    def __init__(self, api):
        super().__init__(("127.0.0.1", 0), Relay)
        self.api, self.fault, self.posts, self.requests = api, None, [], 0


class Relay(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests += 1

        def forward():
            key = {"Authorization": self.headers["Authorization"]}
            reply = self.server.api.request(self.command, self.path, content=body, headers=key)
            if body and reply.is_success:
                self.server.posts += json.loads(body)
            return reply.status_code, {}, reply.text

        if answer := self.server.fault(self.command, forward) if self.server.fault else forward():
            self.send_response(answer[0])
            for header in answer[1].items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(answer[2].encode())

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def network(service):
    with Network(service) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


class Box:
    """A gateway with a clock, sensors and a relay that the test controls."""

    def __init__(self, network, device=None, minute=0, **settings):
        self.api, self.device = network.api, device or next(NAMES)
        if device is None:
            self.api.ok("POST", "/v1/pools/spare/devices", [{"id": self.device, "rated_kw": 4.0}])
        self.key = self.api.new_key("gateway", devices=[self.device])
        self.now_s, self.commands, self.sensors, self.refused = (
            START_S + 60 * minute,
            [],
            {"power_kw": 2.0},
            (),
        )
        self.url = f"http://127.0.0.1:{network.server_port}"
        self.gateway = Gateway(
            self.url,
            self.key,
            self.device,
            lambda: self.sensors,
            self.apply,
            clock=lambda: self.now_s,
            **settings,
        )

    def apply(self, command):
        if command["command"] in self.refused:
            raise OSError("the relay is stuck")
        self.commands.append(command)

    def live(self, *minutes):
        for minute in minutes:
            self.now_s = START_S + 60 * minute
            self.gateway.measure()
            self.gateway.exchange()
            self.gateway.steer()

    def stored(self):
        path = f"/v1/devices/{quote(self.device)}/measurements"
        return [row["time"] for row in self.api.ok("GET", path, limit=1000)["items"]]

    @contextmanager
    def running(self):
        stop = threading.Event()
        thread = threading.Thread(target=self.gateway.run, args=(stop, 0.005))
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def scheduled(*commands):
    """Answer polls with these commands, which hold for half an hour."""
    body = json.dumps({"items": [{"valid_until": at(30), "commands": commands}]})
    return lambda method, forward: (200, {}, body) if method == "GET" else forward()


def away(_method, _forward):
    return None


def test_a_real_block_holds_through_an_outage_until_the_schedule_expires(service, network):
    schedules = service.ok("GET", "/v1/schedules", pool="north")["items"]
    in_force = [
        (each, [command for command in each["commands"] if command["start"] <= at(15)][-1:])
        for each in schedules
    ]
    schedule, (block,) = next(pair for pair in in_force if pair[1] and pair[1][0]["command"] == "block")
    expiry = (example._time_s(schedule["valid_until"]) - START_S) / 60
    box = Box(network, schedule["device"])
    box.live(15)
    assert box.commands == [block]
    network.fault = away
    box.live(expiry - 0.1)
    assert box.commands == [block]
    box.live(expiry)
    assert box.commands[-1] == RELEASE


@pytest.mark.parametrize("sg_ready", [False, True])
def test_an_sg_ready_device_falls_back_to_normal(network, sg_ready):
    off, normal = (json.loads(json.dumps(wire_fields(code))) for code in (Command.OFF, Command.NORMAL))
    box = Box(network, sg_ready=sg_ready)
    box.live(0)
    network.fault = scheduled(off | {"start": at(5)})
    box.live(5)
    network.fault = away
    box.live(29, 30)
    assert box.commands == [NORMAL if sg_ready else RELEASE, off | {"start": at(5)}, normal]


@pytest.mark.parametrize("water_heater", [False, True])
def test_a_water_heaters_shift_ends_with_its_schedule(network, water_heater):
    shift = wire_fields(int(setpoint_shift(-8))) | {"start": at(5)}
    box = Box(network, water_heater=water_heater)
    box.live(0)
    network.fault = scheduled(shift)
    box.live(5, 30)
    assert box.commands == [NORMAL if water_heater else RELEASE, shift, NORMAL]


def test_a_gateway_draws_once_for_each_switching_command(network, monkeypatch):
    chances = iter([0.29, 0.31, 0.49])
    monkeypatch.setattr(example.random, "random", lambda: next(chances))
    sent = [(0, 0.3), (5, 0.3), (10, -0.5)]
    network.fault = scheduled(*(wire_fields(int(switch_probability(p))) | {"start": at(m)} for m, p in sent))
    box = Box(network, water_heater=True)
    box.live(0, 1, 2, 5, 6, 10, 11)
    sensors, box.sensors = box.sensors, None
    box.live(15)
    box.sensors = sensors
    box.live(20)
    assert [each.get("switch", each["command"]) for each in box.commands] == [
        "on",
        None,
        "off",
        "normal",
        None,
    ]


def test_a_backlog_over_the_limit_arrives_whole_and_in_order(network):
    box, minutes = Box(network), range(-1500, 0, 5)
    network.fault = lambda *_: (503, {"Retry-After": "5"}, "away")
    box.live(*minutes)
    network.fault = None
    box.live(*[0] * 6)
    assert box.stored() == [at(minute) for minute in [*minutes, 0]]
    assert [row["time"].replace("+00:00", "Z") for row in network.posts] == box.stored()


@pytest.mark.parametrize(
    "answer", [None, (200, {}, "<html>Log in"), (200, {}, "{}"), (302, {"Location": "/"}, "")]
)
@pytest.mark.parametrize("arrives", [False, True])
def test_a_reading_stays_until_its_receipt_and_is_stored_once(network, answer, arrives):
    def fault(method, forward):
        reply = forward() if arrives or method == "GET" else None
        return reply if method == "GET" else answer

    box, network.fault = Box(network), fault
    box.live(0)
    network.fault = None
    box.live(5, 6)
    assert box.stored() == [at(0), at(5)]
    assert len(network.posts) == 2 + arrives


def test_a_full_buffer_drops_the_oldest_and_says_so(network, caplog):
    box, network.fault = Box(network, kept_readings=2), away
    box.live(0, 5)
    network.fault = None
    box.live(10)
    assert box.stored() == [at(5), at(10)]
    assert "buffer is full" in caplog.text


def test_a_rejected_row_is_logged_once_and_a_nan_costs_only_its_field(network, caplog):
    box = Box(network)
    box.sensors = {"power_kw": 3800}
    box.live(0)
    box.sensors = {"power_kw": 2.0, "tank_c": float("nan")}
    box.live(5, 6)
    assert box.stored() == [at(5)]
    assert caplog.text.count("looks like watts") == 1


def test_retry_after_is_kept_to(network):
    box, network.fault = Box(network), lambda *_: (429, {"Retry-After": "600"}, "")
    box.live(0, 5)
    box.now_s = START_S + 599
    box.gateway.exchange()
    assert network.requests == 1
    network.fault = None
    box.live(10)
    assert box.stored() == [at(0), at(5), at(10)]


@pytest.mark.parametrize("status", [401, 403, 404, 429, 500, 503])
def test_an_error_ends_no_schedule_loses_nothing_and_never_logs_the_key(network, caplog, status):
    box, network.fault = Box(network), scheduled(BLOCK)
    box.live(0)
    network.fault = lambda *_: (status, {}, f"Bearer {box.key} is unknown")
    box.live(5)
    box.now_s = START_S + 30 * 60 - 1
    box.gateway.steer()
    assert box.commands == [BLOCK]
    box.now_s += 1
    box.gateway.steer()
    assert box.commands == [BLOCK, RELEASE]
    network.fault = None
    box.live(6)
    assert box.stored() == [at(0), at(5)]
    assert f"{status}: Bearer [key] is unknown" in caplog.text and box.key not in caplog.text


@pytest.mark.parametrize("away_s", [0, 1000])
def test_gateways_that_start_together_spread_their_reports_polls_and_retries(monkeypatch, away_s):
    now_s, requests = 0, {"GET": [], "POST": []}

    def answer(_gateway, method, *_):
        requests[method].append(now_s)
        if now_s < away_s:
            raise example.ServiceError("away", 503, 5)
        return {"items": [{"valid_until": at(30), "commands": []}], "rejected": []}

    monkeypatch.setattr(Gateway, "_request", answer)
    fleet = [
        Gateway("http://127.0.0.1", "key", f"house-{number}", dict, print, clock=lambda: START_S + now_s)
        for number in range(100)
    ]
    for now_s in range(away_s + 600):  # noqa: B007
        for gateway in fleet:
            gateway.measure()
            gateway.exchange()
    polls, reports = (Counter(each for each in sent_s if each > away_s) for sent_s in requests.values())
    assert max(polls.values()) <= 10 and max(reports.values()) <= 5 and reports.total() >= 200
    if not away_s:
        assert (polls.total(), reports.total()) == (pytest.approx(950, abs=20), 200)
        assert all(second % 300 <= 270 for second in reports)


def test_readings_outlast_a_restart_and_a_power_cut_in_mid_write(network, tmp_path, caplog):
    box, network.fault = Box(network, buffer=(path := tmp_path / "unsent")), away
    box.live(-15, -10, -5)
    path.write_bytes(path.read_bytes()[:-9] + b"\0\xff\0")
    Box(network, box.device, buffer=path).live(0)
    network.fault = None
    Box(network, box.device, buffer=path).live(5)
    assert box.stored() == [at(-15), at(-10), at(0), at(5)]
    assert "are dropped: 1" in caplog.text and not path.exists()


def test_a_working_link_writes_nothing_and_a_full_buffer_is_seldom_rewritten(network, tmp_path, monkeypatch):
    written, write = [], example._write_lines
    box = Box(network, buffer=(path := tmp_path / "unsent"), kept_readings=20)
    box.live(-520)
    monkeypatch.setattr(example, "_write_lines", lambda *given: (written.append(given[1]), write(*given)))
    box.live(-515, -510)
    assert written == []
    network.fault = away
    for minute in range(-500, 0, 5):
        box.live(minute)
        assert len(path.read_text().split("\n")) <= 26
    assert len(written) == 100 and written.count("w") == 13
    network.fault = None
    Box(network, box.device, buffer=path, kept_readings=20).live(0)
    assert box.stored()[3:] == [at(minute) for minute in range(-95, 5, 5)]


def test_a_disk_that_cannot_be_written_is_logged_and_tried_again(network, tmp_path, caplog):
    box, network.fault = Box(network, buffer=(path := tmp_path / "card" / "unsent")), away
    box.live(-10, -9.9, -9.8)
    assert caplog.text.count("the buffer cannot be written") == 1
    path.parent.mkdir()
    box.live(-5)
    network.fault = None
    Box(network, box.device, buffer=path).live(0)
    assert box.stored() == [at(-10), at(-5), at(0)]


def test_a_command_is_passed_on_whole_and_only_when_it_changes(network):
    limit = {"start": at(5), "command": "limit", "power_kw": 1.5}
    lower = limit | {"start": at(15), "power_kw": 1.0}
    box, network.fault = Box(network), scheduled(limit, limit | {"start": at(10)}, lower)
    box.live(*range(0, 40, 5))
    assert box.commands == [RELEASE, limit, lower, RELEASE]


def test_a_failing_callback_releases_until_it_works_again(network):
    box, network.fault = Box(network), scheduled(BLOCK, {"start": at(15), "command": "boost"})
    box.live(0)
    box.sensors = None
    box.live(5)
    box.sensors, box.refused = {"power_kw": 2.0}, ["boost"]
    box.live(10, 15, 15.5)
    assert box.commands == [BLOCK, RELEASE, BLOCK, RELEASE]


def test_a_failed_release_is_tried_again_and_a_clock_set_back_releases(network):
    box, network.fault = Box(network), scheduled(BLOCK)
    box.live(20)
    network.fault, box.refused = away, ["release"]
    box.live(5)
    box.refused = []
    box.live(5)
    assert box.commands == [BLOCK, RELEASE]


def test_the_relay_is_released_while_a_request_hangs(network):
    box, network.fault = Box(network), scheduled(BLOCK)
    hanging, freed = threading.Event(), threading.Event()

    def hang(*_):
        hanging.set()
        freed.wait()

    with box.running():
        wait_until(lambda: box.commands[-1:] == [BLOCK] and network.posts)
        network.fault = hang
        box.now_s += 120
        try:
            assert hanging.wait(60)
            box.now_s += 1800
            wait_until(lambda: box.commands[-1] == RELEASE, patience_s=example.TIMEOUT_S / 2)
        finally:
            freed.set()


def test_the_command_runs_with_no_packages_and_releases_when_it_is_ended(network, tmp_path):
    early = next(name for name in NAMES if example._own_share(name, "start") < 0.05)
    network.api.ok("POST", "/v1/pools/spare/devices", [{"id": early, "rated_kw": 4.0}])
    box, sensors = Box(network, early), tmp_path / "sensors.json"
    sensors.write_text('{"power_kw": 2.0}')
    schedule = json.dumps({"items": [{"valid_until": "2199-01-01T00:00:00Z", "commands": [BLOCK]}]})
    network.fault = lambda *_: (200, {}, schedule)
    command = [sys.executable, "-S", example.__file__, box.url, box.device, sensors]
    with subprocess.Popen(command, env={"HEATPOOL_KEY": box.key}, stdout=subprocess.PIPE) as process:
        assert BLOCK in map(json.loads, process.stdout)
        process.terminate()
        assert list(map(json.loads, process.stdout)) == [RELEASE]
    assert process.returncode == 0
    (unsent,) = tmp_path.glob("unsent-*")  # no reply was a receipt
    assert json.loads(unsent.read_text())["device"] == early


def test_a_mangled_key_is_refused_without_being_shown():
    with pytest.raises(ValueError, match="the key") as refusal:
        Gateway("http://127.0.0.1", "sec\nret", "a", dict, print)
    assert "sec" not in str(refusal.value)
