"""What the service's benchmarks share: `heatpool serve` and PostgreSQL as processes, and a fleet."""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import httpx
import numpy as np
import psutil
from pydantic_core import to_json

from app.backtest.inputs import load_world
from app.backtest.loop import new_fleet
from app.backtest.scenario import load_scenario
from app.core.devices import Readings
from app.core.timegrid import HOUR_S, SLOT_S, format_time
from app.demo import wire
from app.demo.link import ServiceLink
from app.service.access.keys import digest_of
from app.store import schedules
from app.store.binary import binary_cursor
from app.store.database import Database
from app.store.embedded import embedded_postgres
from benchmarks.past import Past

MIB = 2**20
_ROWS_A_BODY = 50_000
HEATPOOL = "from app.cli.main import main; main()"


@dataclass
class Cost:
    wall_s: float = 0.0
    cpu_s: float = 0.0  # of the processes that were timed, and their children


def cpu_s(*roots: psutil.Process) -> float:
    total_s = 0.0
    for process in (each for root in roots for each in (root, *root.children(recursive=True))):
        try:
            total_s += sum(process.cpu_times()[:4])
        except psutil.NoSuchProcess:
            continue
    return total_s


@contextmanager
def timed(*processes: psutil.Process) -> Iterator[Cost]:
    cost, before_s, started_s = Cost(), cpu_s(*processes), time.perf_counter()
    yield cost
    cost.wall_s = time.perf_counter() - started_s
    cost.cpu_s = cpu_s(*processes) - before_s


def peak_mib(process: psutil.Process) -> float:
    """Return the most memory that a process has held. Only Linux keeps that; elsewhere it is the present."""
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss / MIB
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024


@contextmanager
def started(*arguments: str, **environment: str) -> Iterator[tuple[psutil.Process, str]]:
    """Run a Python server, and give it with the address that ends its first line."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("HEATPOOL_")}
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, env=inherited | environment, stdout=subprocess.PIPE, text=True) as child:
        try:
            yield psutil.Process(child.pid), child.stdout.readline().split()[-1]
        finally:
            child.terminate()


def request(line: str, key: str, body: bytes = b"") -> bytes:
    head = f"{line} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


class Rig:
    """A pool of simulated houses, enrolled in a service of its own, with generated prices and weather."""

    def __init__(self, stack: ExitStack, devices: int, days: int, name: str, past_days: int) -> None:
        scenario = load_scenario(name, devices=devices)
        self.scenario = scenario = replace(
            scenario,
            run=scenario.run.model_copy(update={"days": past_days + days + 3}),
            pool=scenario.pool.model_copy(update={"bid_step_kw": min(devices / 10, 1000.0)}),
        )
        self.world, self.pool_id = load_world(scenario).world, scenario.pool.id
        self.fleet = new_fleet(scenario, self.world.start_s + 7 * HOUR_S, enrolled=True)
        self.past = Past(scenario, self.world, self.fleet, past_days) if past_days else None
        folder, self.key = Path(stack.enter_context(tempfile.TemporaryDirectory())), secrets.token_urlsafe(32)
        self.database_url = stack.enter_context(embedded_postgres(folder))
        self.postgres = psutil.Process(int((folder / "postgres" / "postmaster.pid").read_text().split()[0]))
        clock = "--clock", "manual", "--start", format_time(self.fleet.now_s - SLOT_S)
        settings = {"HEATPOOL_DATABASE_URL": self.database_url, "HEATPOOL_OPERATOR_KEY": self.key}
        self.service, self.url = stack.enter_context(
            started("-c", HEATPOOL, "serve", "--port", "0", *clock, **settings)
        )
        self.client = stack.enter_context(httpx.Client(base_url=self.url, timeout=None, trust_env=False))
        self.client.headers["Authorization"] = f"Bearer {self.key}"
        self.database = Database(self.database_url)
        stack.callback(self.database.close)
        self.link = ServiceLink(self.client, self.key, scenario)
        self.link.enrol(self.fleet.devices)
        self.link.put_prices(self.world.prices_eur_mwh)
        self.link.put_weather(self.world.weather)

    def timed(self):
        return timed(self.service, self.postgres)

    def new_keys(self, count: int) -> dict[str, str]:
        """Return a key for each of so many devices, spread over the pool."""
        ids = np.random.default_rng(1).choice(self.link.device_ids, count, replace=False).tolist()
        keys = {device: secrets.token_urlsafe(32) for device in ids}
        statement = "COPY keys (digest, role, devices, created_s) FROM STDIN"
        with self.database.transaction() as db, binary_cursor(db).copy(statement) as rows:
            for device, key in keys.items():
                rows.write_row((digest_of(key), "gateway", [device], 0))
        return keys

    def bodies(self, readings: Readings) -> list[bytes]:
        rows = wire.measurement_rows(self.link.device_ids, readings)
        return [to_json(rows[first : first + _ROWS_A_BODY]) for first in range(0, len(rows), _ROWS_A_BODY)]

    def report(self, readings: Readings) -> None:
        rejected = self.link.report(readings)
        assert not rejected, rejected[0]

    def tick(self) -> None:
        """Run the jobs that are due at the fleet's time."""
        assert self.link.move_clock(self.fleet.now_s) == 0, "a job failed"

    def live(self) -> None:
        """Let the houses follow their schedules for five minutes."""
        with self.database.transaction() as db:
            issued = schedules.last_issued(db, self.pool_id)
        weather, now_s = self.world.weather, self.fleet.now_s
        self.fleet.step(weather.temperature_c.at(now_s), np.nan_to_num(weather.solar_w_m2.at(now_s)), issued)


@contextmanager
def running(
    devices: int,
    *,
    days: int = 1,
    scenario: str = "heat-pumps",
    past_days: int = 0,
    past_every_s: int = HOUR_S,
) -> Iterator[Rig]:
    with ExitStack() as stack:
        rig = Rig(stack, devices, days, scenario, past_days)
        if rig.past:
            rig.past.store(rig.database, rig.pool_id, past_every_s)
        yield rig
