"""The nightly fit of a large pool on the wall clock, and how late dispatch is meanwhile.

    python -m benchmarks.nightly_fit [--houses N] [--every-minutes N] [--quiet-ticks N]

The service's own scheduler starts the fit and the five-minute jobs, while every house goes on reporting.
No house has a model yet, so this is the first night, which is the longest. A thousand houses are simulated in
January's weather, and the others are copies of them.
"""

import argparse
import secrets
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import httpx
import numpy as np
import psutil
from sqlalchemy import Row, text

from app.backtest.loop import new_fleet
from app.backtest.scenario import Scenario, load_scenario
from app.backtest.synthetic import generate_prices, generate_weather
from app.core.arrays import Floats, Ints
from app.core.devices import Readings
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, MINUTE_S, SLOT_S, floor_s, format_time
from app.demo.link import ServiceLink
from app.learning.house.nightly import WINDOW_S
from app.store import devices, measurements
from app.store.binary import binary_cursor, copy_bytes
from app.store.database import Database
from app.store.embedded import embedded_postgres
from benchmarks.house_fit import nights_s
from benchmarks.rig import HEATPOOL, MIB, cpu_s, peak_mib, running, started
from benchmarks.steps import WARM_UP_STEPS, one_step

SIMULATED_HOUSES = 1000
JANUARY_S = 19_750 * DAY_S
SENSORS = ("power_kw", "indoor_c", "tank_c")
_RUNS = text("SELECT * FROM job_runs WHERE job IN ('dispatch', 'houses') ORDER BY id")
_MODELS = text("SELECT count(*), count(heat_loss_kw_k) FROM house_models")


class Town:
    """Simulated houses and their copies. They live in January, and date their readings by today."""

    def __init__(self, houses: int, now_s: int) -> None:
        self.shift_s = floor_s(now_s, DAY_S) - JANUARY_S
        self.span_s = floor_s(now_s, DAY_S) - WINDOW_S, floor_s(now_s, DAY_S) + 4 * DAY_S
        january = generate_weather(1, *(time_s - self.shift_s for time_s in self.span_s))
        self.weather = Weather(*(Series(self.span_s[0], each.values) for each in vars(january).values()))
        simulated = load_scenario("heat-pumps", devices=min(houses, SIMULATED_HOUSES))
        self.fleet = new_fleet(simulated, now_s - WINDOW_S - self.shift_s, enrolled=True)
        self.original = np.arange(houses) % len(self.fleet.devices)

    def live(self, until_s: int) -> Iterator[Readings]:
        """Give what the simulated houses report in each period. They follow their own thermostats."""
        while (now_s := self.fleet.now_s + self.shift_s) < until_s:
            self.fleet.step(self.weather.temperature_c.at(now_s), self.weather.solar_w_m2.at(now_s))
            readings = self.fleet.arrivals()
            yield replace(readings, time_s=readings.time_s + self.shift_s)

    def report(self, link: ServiceLink, until_s: int) -> None:
        count, houses = len(self.fleet.devices), len(self.original)
        for readings in self.live(until_s):
            device = (np.arange(0, houses, count)[:, None] + readings.device).ravel()
            copies = replace(readings.take(np.arange(len(device)) % max(len(readings), 1)), device=device)
            assert not (rejected := link.report(copies.take(device < houses))), rejected[0]

    def history(self, now_s: int, every_s: int) -> tuple[Ints, Floats]:
        """Return the times, and by time, sensor and house the mean power and the last temperatures."""
        start_s = now_s - WINDOW_S
        values = np.full((WINDOW_S // SLOT_S, len(SENSORS), len(self.fleet.devices)), np.nan)
        for readings in self.live(now_s):
            period = (readings.time_s - start_s - 1) // SLOT_S
            values[period, :, readings.device] = np.column_stack([vars(readings)[name] for name in SENSORS])
        grouped = values.reshape(-1, every_s // SLOT_S, *values.shape[1:])
        kept, is_sent = grouped[:, -1].copy(), ~np.isnan(grouped[:, :, 0])
        kept[:, 0] = np.nansum(grouped[:, :, 0], axis=1) / np.where(is_sent.any(1), is_sent.sum(1), np.nan)
        times_s = np.arange(start_s, now_s, every_s) + every_s
        return times_s[:-2], kept[:-2]  # the newest are still on their way


def compile_kernels() -> None:
    """Fill Numba's cache, as any service has that has run before."""
    nights_s(2)
    with running(50) as rig:
        for _ in range(WARM_UP_STEPS):
            one_step(rig, activates=False)


def seed(database: Database, pool_id: str, town: Town, now_s: int, every_s: int) -> None:
    """Store three weeks in order of time, as they would arrive. Unlogged tables only make that quicker."""
    started_s, (times_s, values) = time.time(), town.history(now_s, every_s)
    weeks_s, count = times_s // measurements.PARTITION_S * measurements.PARTITION_S, 0
    for week_s in np.unique(weeks_s).tolist():
        name = measurements.partition_name(week_s)
        columns = f"{name} (device_row, time_s, {', '.join(SENSORS)})"
        with database.transaction() as db, binary_cursor(db) as cursor:
            rows = devices.active_arrays(db, pool_id)[0]
            cursor.execute(f"CREATE UNLOGGED TABLE {name} (LIKE measurements)")
            for time_s, own in zip(times_s[weeks_s == week_s], values[weeks_s == week_s], strict=True):
                sent = [(each[town.original], np.isnan(each)[town.original]) for each in own]
                with cursor.copy(f"COPY {columns} FROM STDIN (FORMAT binary, FREEZE)") as copy:
                    copy.write(copy_bytes([(rows, None), (np.full(len(rows), time_s), None), *sent]))
                count += len(rows)
            bounds = f"FROM ({week_s}) TO ({week_s + measurements.PARTITION_S})"
            cursor.execute("SET LOCAL maintenance_work_mem = '2GB'")
            cursor.execute(f"ALTER TABLE measurements ATTACH PARTITION {name} FOR VALUES {bounds}")
    with database.exclusive("benchmark") as db:  # what autovacuum would long since have done
        db.execute(text("VACUUM ANALYZE"))
        size = db.scalar(text("SELECT pg_database_size(current_database())"))
    print(
        f"seeded {WINDOW_S // DAY_S} days of power, room and tank, one reading each {every_s // MINUTE_S} "
        f"minutes: {count:,} rows, {size / MIB / 1024:.1f} GiB, in {time.time() - started_s:.0f} s; "
        f"{len(rows):,} houses, of which {len(town.fleet.devices):,} differ",
        flush=True,
    )


@contextmanager
def serving(
    url: str, scenario: Scenario, key: str, *clock: str
) -> Iterator[tuple[psutil.Process, ServiceLink]]:
    settings = {"HEATPOOL_DATABASE_URL": url, "HEATPOOL_OPERATOR_KEY": key}
    with (
        started("-c", HEATPOOL, "serve", "--port", "0", *clock, **settings) as (process, address),
        httpx.Client(base_url=address, timeout=None, trust_env=False) as client,
    ):
        yield process, ServiceLink(client, key, scenario, retry_for_s=30)


@dataclass
class Record:
    """The runs, each with when its result could first be read, and the most memory that the workers held."""

    runs: list[tuple[Row, float]]
    workers_mib: float = 0.0

    @property
    def fit(self) -> tuple[Row, float] | None:
        return next((each for each in self.runs if each[0].job == "houses"), None)

    def dispatches(self, from_s: float, to_s: float = np.inf) -> list[tuple[Row, float]]:
        return [each for each in self.runs if each[0].job == "dispatch" and from_s <= each[0].slot_s < to_s]


def follow(
    database: Database, service: psutil.Process, quiet_ticks: int, reporter: threading.Thread
) -> Record:
    record = Record([])
    while not (record.fit and len(record.dispatches(record.fit[1])) >= quiet_ticks):
        assert reporter.is_alive(), "the houses could not report"
        with database.transaction() as db:
            for run in db.execute(_RUNS).all():
                assert run.error is None, f"the {run.job} job failed: {run.error}"
                if all(run.id != seen.id for seen, _ in record.runs):
                    record.runs.append((run, time.time()))
        record.workers_mib = max(record.workers_mib, _children_mib(service))
        time.sleep(0.25)
    return record


def _children_mib(process: psutil.Process) -> float:
    try:
        return sum(child.memory_info().rss for child in process.children()) / MIB
    except psutil.NoSuchProcess:  # idle workers end
        return 0.0


def keep_reporting(town: Town, link: ServiceLink, stop: threading.Event) -> None:
    """Report in the middle of each period."""
    while not stop.wait(1.0):
        town.report(link, floor_s(int(time.time()) - SLOT_S // 2, SLOT_S))


def show(record: Record, models: Row, service: psutil.Process) -> None:
    fit, end_s = record.fit
    print(f"fit: {models[0]:,} houses, {models[1]:,} identified, in {fit.duration_s:,.0f} s")
    print(f"peak memory: service {peak_mib(service):,.0f} MiB, its workers {record.workers_mib:,.0f} MiB")
    print(f"processor time of the service and its workers, in all: {cpu_s(service):,.0f} s")
    spells = {"fit": record.dispatches(end_s - fit.duration_s, end_s), "no fit": record.dispatches(end_s)}
    print("tick                  meanwhile  dispatch takes s  schedules out after s")
    for name, dispatches in spells.items():
        for run, seen_s in dispatches:
            print(f"{format_time(run.slot_s):22}{name:9}{run.duration_s:18.2f}{seen_s - run.slot_s:23.2f}")
    if not spells["fit"]:
        print("the fit began and ended between two ticks")
        return
    due = int(end_s // SLOT_S - (end_s - fit.duration_s) // SLOT_S)
    latest_s = max(seen_s - run.slot_s for run, seen_s in spells["fit"])
    print(f"{len(spells['fit'])} of {due} dispatches ran during the fit")
    print(f"the latest was out after {latest_s:.1f} s; its commands start after {SLOT_S} s")
    if spells["no fit"]:
        during_s, quiet_s = (np.median([run.duration_s for run, _ in each]) for each in spells.values())
        print(f"dispatch with the fit over dispatch without: {during_s / quiet_s:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the nightly fit, and dispatch meanwhile.")
    parser.add_argument("--houses", type=int, default=100_000)
    parser.add_argument(
        "--every-minutes", type=int, choices=[5, 10, 15, 30], default=30, help="of the history"
    )
    parser.add_argument("--quiet-ticks", type=int, default=2, help="dispatches to time after the fit")
    asked = parser.parse_args()
    compile_kernels()
    every_s, key = asked.every_minutes * MINUTE_S, secrets.token_urlsafe(32)
    now_s, scenario = floor_s(int(time.time()), SLOT_S), load_scenario("heat-pumps", devices=asked.houses)
    town = Town(asked.houses, now_s)
    with ExitStack() as stack:
        url = stack.enter_context(embedded_postgres(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
        database = Database(url)
        stack.callback(database.close)
        with serving(url, scenario, key, "--clock", "manual", "--start", format_time(now_s)) as (_, link):
            link.enrol(town.fleet.devices.take(town.original))
            link.put_prices(generate_prices(1, scenario.pool.zone, *town.span_s))
            link.put_weather(town.weather)
        seed(database, scenario.pool.id, town, now_s, every_s)
        service, link = stack.enter_context(serving(url, scenario, key))
        stop = threading.Event()
        reporter = threading.Thread(target=keep_reporting, args=(town, link, stop))
        reporter.start()
        stack.callback(reporter.join)
        stack.callback(stop.set)
        record = follow(database, service, asked.quiet_ticks, reporter)
        with database.transaction() as db:
            show(record, db.execute(_MODELS).one(), service)


if __name__ == "__main__":
    main()
