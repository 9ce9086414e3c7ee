"""Record a release, so that the tests in this folder hold all later code to it.

To add a later format version, give each new kind a line in `KINDS` and `SCENARIOS`, let `operate` fill each
new table and `read_paths` read each new route, and then run:

    git worktree add ../released TAG
    python -m tests.release.make_fixtures ../released tests/release/v2

Run it from the root of the repository; it takes some minutes. The tests find every `v*` folder by
themselves. Never record a released folder again with later code. `xzless` shows each file:

    database.sql   simulated pools after three days, as plain SQL
    replies.json   the replies to the read routes at that moment
    hours.json     the inputs, schedules, jobs and trades of the next hours
    offered.json   the OpenAPI document, the commands, the settings, the metrics and the reports' keys

The checkout runs as `heatpool serve`, and as one `heatpool fleet` a kind. The fleets reach the service
through `Junction`, which keeps them in step and records what they send.
"""

import json
import re
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psycopg

from app.store.embedded import embedded_postgres
from tests.release import replay, reports, stored
from tests.release.stored import KINDS
from tests.support.postgres import new_database, scratch_folder
from tests.support.processes import HEATPOOL, Process, plain_environment
from tests.support.service import OPERATOR_KEY, Api, is_ready, wait_until

START = datetime(2024, 1, 16, 9, tzinfo=UTC)
# Just after a bids job, so that seven steps of dispatch alone come before the next plan.
DUMP = datetime(2024, 1, 19, 9, 15, tzinfo=UTC)
END = DUMP + timedelta(hours=3)  # past the daily job, the auction's gate and tomorrow's prices
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
DEAF = "relay-000002"  # it never hears its schedule, and so gets flagged
LARGE = 400  # devices, whose memory needs more than one piece
# Each fleet publishes its own prices, so each has its own zone.
SCENARIOS = {
    "relay": ("DK1", 6, "[control]\ngroup_size = 3\ntariff = [{eur_mwh = 90, from_hour = 17, to_hour = 21}]"),
    "sg-ready": (
        "DE-LU",
        10,
        "[fleet]\nversion_1_1_share = 0.4\n[gateway]\nsends_temperatures = false\n[control]\ngroup_size = 2",
    ),
    "water-heater": ("DK2", 8, "[control]\ngroup_size = 2\ncharge_to_c = 72\nhold_down_to_c = 10"),
    "mixed": (
        "SE3",
        9,
        '[fleet]\nrelay_parts = 1\nsg_ready_parts = 1\nwater_heater_parts = 1\npower_only = ["sg-ready"]\n'
        "[gateway]\nsends_forward = false\n[control]\ngroup_size = 2",
    ),
}


def stamp(time):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


class Checkout:
    """Runs the code that is recorded."""

    def __init__(self, path):
        self.path = path

    @contextmanager
    def start(self, command, **settings):
        environment = {f"HEATPOOL_{name.upper()}": str(value) for name, value in settings.items()}
        own = {"PYTHONPATH": str(self.path), "HEATPOOL_OPERATOR_KEY": OPERATOR_KEY}
        with Process(command, plain_environment(**own | environment), cwd=self.path) as process:
            try:
                yield process
            finally:
                process.terminate()

    def run(self, command):
        with self.start(command) as process:
            assert process.finish() == 0, process.output
            return process.output

    @contextmanager
    def serve(self, database_url, **settings):
        command = [*HEATPOOL, "serve", "--port", 0, "--clock", "manual", "--start", stamp(START)]
        with self.start(command, database_url=database_url, **settings) as process:
            url = process.line_with("Serving on").split()[-1]
            threading.Thread(target=sys.stderr.writelines, args=[process.stdout], daemon=True).start()
            with Api(url) as api:
                wait_until(lambda: is_ready(api))
                yield api


class Junction(ThreadingHTTPServer):
    """Passes the fleets' requests to `api`, but holds back their moves of the clock until `next_time`.

    It also stands in for the BRP and the alert webhook, and for a weather source that refuses.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.api, self.requests, self.names_bids = None, [], True
        self._waiting, self._released = [], []

    def next_time(self):
        """Let the fleets go on, and return the time that all of them ask for next."""
        for _, reply in self._released:
            reply.set_result(None)
        wait_until(lambda: len(self._waiting) == len(KINDS))
        self._released, self._waiting = self._waiting, []
        (time,) = {time for time, _ in self._released}
        return datetime.fromisoformat(time)

    def answer(self, request):
        method, path, body = request["method"], request["path"], request["body"]
        if path.startswith(("/hook", "/weather")):
            return 200 if path == "/hook" else 400, {}
        if (method, path) == ("POST", "/v1/clock"):
            self._waiting.append((body["time"], reply := Future()))
            reply.result()
            return 200, {"jobs_failed": 0}
        if path == "/v1/measurements":  # rounded, as real gateways send them, which keeps the files small
            body[:] = [{name: _rounded(name, value) for name, value in row.items()} for row in body]
        if path == "/v1/activations" and not self.names_bids:
            body.pop("bid")
        reply = replay.send(self.api, request)
        if method != "GET" and reply.is_success:
            self.requests.append(request)
        content = reply.json()
        if path.startswith("/v1/schedules"):
            for schedule in content["items"]:
                if schedule["device"] == DEAF:
                    schedule["commands"] = [entry | {"command": "release"} for entry in schedule["commands"]]
        return reply.status_code, content


def _rounded(name, value):
    return round(value, 2 if name in ("power_kw", "indoor_c") else 1) if isinstance(value, float) else value


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        sent = self.rfile.read(int(self.headers.get("content-length", 0)))
        key = self.headers.get("authorization", "").removeprefix("Bearer ")
        request = {"method": self.command, "path": self.path, "key": key, "body": json.loads(sent or "null")}
        status, content = self.server.answer(request)
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_PUT = do_DELETE = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def fleets(checkout, junction):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for kind, (zone, devices, tables) in SCENARIOS.items():
            pool = f'id = "{kind}"\nkind = "{kind}"\nzone = "{zone}"\ndevices = {devices}\nbid_step_kw = 0.5'
            (scenario := folder / f"{kind}.toml").write_text(f"[pool]\n{pool}\n{tables}\n")
            fleet = stack.enter_context(checkout.start([*HEATPOOL, "fleet", scenario, "--url", junction.url]))
            threading.Thread(target=sys.stderr.writelines, args=[fleet.stdout], daemon=True).start()
            stack.callback(fleet.kill)  # it is waiting for the clock, and would not notice a milder signal
        yield


def live(junction, time, until, each_step=lambda time: None):
    """Move the clock to `time` and on to `until`. Return the next time, whose readings are in the inbox."""
    while time <= until:
        junction.api.move_clock(stamp(time))
        each_step(time)
        time = junction.next_time()
    return time


def operate(api):
    """Do what an operator, a household and a BRP do, an hour before the dump. Return a FlexOffer's id."""
    now = DUMP - HOUR
    api.ok("DELETE", f"/v1/keys/{api.ok('POST', '/v1/keys', {'role': 'brp', 'name': 'revoked'})['id']}")
    api.new_key("gateway", devices=["relay-000001"])
    api.ok("POST", "/v1/console-links")
    api.ok("PATCH", "/v1/pools/relay", {"latitude": 56.2, "longitude": 10.2, "max_kw": 40, "ramp_kw": 30})
    api.ok("PATCH", "/v1/devices/relay-000004", {"comfort": {"min_c": 20, "target_c": 21.5, "max_c": 23}})
    api.ok("PUT", "/v1/opt-outs/relay-000003", {"until": stamp(DUMP + 2 * HOUR)})
    for kind in KINDS:
        span = {"start": stamp(DUMP - HOUR / 4), "end": stamp(DUMP + HOUR / 4)}
        api.ok("POST", "/v1/activations", {"id": kind, "pool": kind, "direction": "up", "power_kw": 1} | span)
    api.ok("POST", "/v1/pools/mixed/test-activations", {"power_kw": 1, "minutes": 15})
    forecast = [{"start": stamp(START + 5 * DAY + n * HOUR), "price_eur_mwh": 60 + n} for n in range(24)]
    api.ok("PUT", "/v1/zones/DK1/price-forecast", forecast)

    # Its last devices report, since their arrays lie furthest into the memory.
    api.ok("POST", "/v1/pools", {"id": "large", "zone": "DK1", "kind": "relay"})
    devices = [{"id": f"large-{number}", "rated_kw": 3} for number in range(1, LARGE + 1)]
    api.ok("POST", "/v1/pools/large/devices", devices)
    weather = [{"start": stamp(START + 2 * DAY + n * HOUR), "temperature_c": 0} for n in range(5 * 24)]
    api.ok("PUT", "/v1/pools/large/weather", weather)
    readings = [
        {"device": device["id"], "time": stamp(time), "power_kw": 2.5, "indoor_c": 21, "forward_c": 40}
        for device in devices[-3:]
        for time in (now - 40 * DAY, now - HOUR / 12, now)  # the oldest are rolled up by day
    ]
    assert api.ok("POST", "/v1/measurements", readings)["rejected"] == []
    api.ok("DELETE", "/v1/devices/large-2")
    api.ok("DELETE", "/v1/personal-data/large-3")

    start = stamp(DUMP.replace(minute=0) + 2 * HOUR)
    api.ok("GET", "/v1/pools/relay/flexoffer", start=start)  # it stays unused: six houses promise too little
    (offer,) = api.ok("GET", "/v1/devices/relay-000001/flexoffer", start=start, confidence=0.5)["flexOffer"]
    api.ok("PUT", f"/v1/flexoffers/{offer['id']}/schedule", offer["defaultSchedule"])
    return offer["id"]


def dump(database_url):
    """Return plain SQL with no word that only psql, or only one version of PostgreSQL, knows."""
    with psycopg.connect(database_url) as db:
        (folder,) = db.execute("SELECT setting FROM pg_config WHERE name = 'BINDIR'").fetchone()
    command = [Path(folder) / "pg_dump", "--no-owner", "--no-privileges", "--no-comments", database_url]
    text = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return re.sub(r"(?m)^(--|\\(un)?restrict |SET \w+_timeout ).*\n", "", text)


def trade_paths(kind):
    pool, days = f"/v1/pools/{kind}", (DUMP.date(), DUMP.date() + DAY)
    by_day = [f"{pool}/{route}?day={day}" for route in ("plan", "orders") for day in days]
    return [*by_day, f"{pool}/bids", f"{pool}/model"]


def read_paths(offer):
    span, recent = (f"from={stamp(DUMP - back)}&to={stamp(DUMP + HOUR)}" for back in (DAY, HOUR))
    days = f"from={DUMP.date()}&to={DUMP.date() + DAY}"
    # The lists come first, since reading personal data or a FlexOffer adds to them.
    paths = ["/v1/clock", "/v1/keys", "/v1/pools", "/v1/audit?limit=50", "/v1/feeds"]
    paths += [f"/v1/flexoffers/{offer}", f"/v1/flexoffers/{offer}/split"]
    paths += [f"/v1/zones/DK1/{route}?{span}" for route in ("prices", "regulating-prices")]
    paths += [f"/v1/zones/DK1/price-forecast?from={stamp(DUMP)}&to={stamp(DUMP + 4 * DAY)}"]
    devices = ["large-2", f"large-{LARGE}"]
    for kind, (_, count, _) in SCENARIOS.items():
        routes = ["status", "glance", "devices", "flags", "activations", "outbox", "jobs?limit=20"]
        routes += ["price-forecast", "bids?format=csv", "flexoffer", f"measurements?{recent}"]
        routes += [f"weather?{span}", f"settlement?{days}", f"costs?{days}"]
        routes += [f"{route}?{days}&format=csv" for route in ("plan", "settlement", "costs")]
        paths += [f"/v1/pools/{kind}", *(f"/v1/pools/{kind}/{route}" for route in routes), *trade_paths(kind)]
        paths += [f"/v1/schedules?pool={kind}", f"/v1/activations/{kind}"]
        devices += [f"{kind}-{number:06d}" for number in range(1, count + 1)]
    for device in devices:
        paths += [f"/v1/devices/{device}{route}" for route in ("", "/model", "/prediction")]
        paths += [f"/v1/device-states/{device}"]
    paths += [f"/v1/devices/relay-000001/{route}" for route in (f"measurements?{recent}", "flexoffer")]
    return [*paths, f"/v1/devices/large-{LARGE}/days", f"/v1/personal-data/large-{LARGE}"]


def record_replies(api, offer):
    replies = {path: replay.reply_to(api, path) for path in read_paths(offer)}
    # A pool may lack an order or a prediction, and later code may give one. Any other refusal is our mistake.
    assert {path: reply for path, reply in replies.items() if reply["status"] not in (200, 404, 409)} == {}
    return {path: reply for path, reply in replies.items() if reply["status"] == 200}


def record_hours(junction, time):
    api, steps = junction.api, []

    def note(time):
        schedules = replay.schedules(api, KINDS)
        steps.append({"requests": junction.requests, "time": stamp(time), "schedules": schedules})
        junction.requests = []

    # Later code may bid otherwise, and would refuse the activation of a bid that it never made.
    junction.requests, junction.names_bids = [], False
    live(junction, time, END, note)
    return {
        "dumped_at": stamp(DUMP),
        "steps": steps,
        "runs": {kind: replay.runs_after(api, kind, stamp(DUMP)) for kind in KINDS},
        "alerts": {pool: replay.alerts_after(api, pool, stamp(DUMP)) for pool in (*KINDS, "large")},
        "trades": {kind: {path: replay.reply_to(api, path) for path in trade_paths(kind)} for kind in KINDS},
    }


def record_report(checkout, kind):
    with tempfile.TemporaryDirectory() as folder:
        checkout.run([*HEATPOOL, *reports.backtest_arguments(Path(folder), kind)])
        return reports.written(Path(folder))


def record_offered(checkout, metrics):
    offered = json.loads(checkout.run([sys.executable, "-P", Path(__file__).with_name("offered.py")]))
    return offered | {"metrics": metrics, "reports": {kind: record_report(checkout, kind) for kind in KINDS}}


def record(checkout, folder):
    folder.mkdir()  # fails rather than replace a release
    with ExitStack() as stack:
        postgres_url = stack.enter_context(embedded_postgres(stack.enter_context(scratch_folder())))
        database_url = stack.enter_context(new_database(postgres_url))
        junction = stack.enter_context(Junction())
        threading.Thread(target=junction.serve_forever, daemon=True).start()
        with checkout.serve(database_url) as junction.api:
            stack.enter_context(fleets(checkout, junction))
            time = live(junction, junction.next_time(), DUMP - HOUR)

        # For the last hour it has a link, a webhook, a feed and retention, which fill their tables.
        more = {f"{hook}_url": f"{junction.url}/hook" for hook in ("brp", "alert")}
        more |= {f"open_meteo{part}_url": f"{junction.url}/weather" for part in ("", "_archive")}
        more |= {"brp_secret": "made-up", "alert_secret": "made-up", "weather_sources": "open-meteo"}
        with checkout.serve(database_url, keep_measurements_days=22, **more) as junction.api:
            offer = operate(junction.api)
            time = live(junction, time, DUMP)
        stored.write(folder, "database.sql", dump(database_url))

        with stored.restored(postgres_url, folder) as url, checkout.serve(url) as api:
            stored.write(folder, "replies.json", json.dumps(record_replies(api, offer), indent=0))
        with stored.restored(postgres_url, folder) as url, checkout.serve(url) as junction.api:
            stored.write(folder, "hours.json", json.dumps(record_hours(junction, time), indent=0))
            metrics = replay.metrics(junction.api)

    stored.write(folder, "offered.json", json.dumps(record_offered(checkout, metrics), indent=0))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    record(Checkout(Path(sys.argv[1]).resolve()), Path(sys.argv[2]))
