"""A simulated fleet that lives through faults, and callers that keep a service under load."""

import hashlib
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import httpx
import numpy as np
import psycopg
from psycopg import sql

from app.backtest.forecast import Outlooks
from app.backtest.inputs import load_world
from app.backtest.loop import new_fleet
from app.backtest.scenario import load_scenario
from app.core.timegrid import HOUR_S, SLOT_S, format_time
from app.fleet.plant import Totals
from tests.support.service import Api, wait_until


class Homes:
    """A bundled scenario's fleet, from an hour of its first day."""

    def __init__(self, name, devices, hour):
        scenario = load_scenario(name, devices=devices)
        changes = scenario.control_changes | {"group_size": 1, "bids": False}
        self.scenario = replace(scenario, control_changes=changes)
        self.world = load_world(self.scenario).world
        self.start_s = self.world.start_s + hour * HOUR_S
        self.fleet = new_fleet(self.scenario, self.start_s, enrolled=True)
        self.outlooks = Outlooks(self.world, scenario.pool.zone, 1, self.start_s, perfect_foresight=False)
        self.rated_kw = self.fleet.devices.rated_kw.sum()

    def live(self, hours, steer):
        """Return each period's totals. `steer(readings, now_s)` gives the schedules, or None for no reply."""
        weather, periods = self.world.weather, []
        for _ in range(round(hours * HOUR_S / SLOT_S)):
            now_s = self.fleet.now_s
            schedules = steer(self.fleet.arrivals(), now_s)
            outdoors = weather.temperature_c.at(now_s), weather.solar_w_m2.at(now_s)
            periods.append(self.fleet.step(*outdoors, schedules))
        return Totals(*np.array(periods).T)


class Load:
    """Callers that send one reading, 300 readings and an activation in turn, and keep every reply."""

    def __init__(self, pool, devices):
        self.pool, self.devices = pool, devices
        self.readings, self.activations, self.refusals = [], [], []  # the first two: acknowledged
        self.unanswered = []
        self._numbers = itertools.count(1)

    @contextmanager
    def on(self, api, now_s):
        ending = threading.Event()

        def call():
            with Api(api.base_url) as own:
                while not ending.is_set():
                    if not self.send(own, *self._next_request(now_s)):
                        ending.wait(0.05)

        with ThreadPoolExecutor() as threads:
            callers = [threads.submit(call) for _ in range(3)]
            try:
                self.wait_for_more()
                yield
            finally:
                ending.set()
        for caller in callers:
            caller.result()

    def wait_for_more(self):
        readings, activations = len(self.readings), len(self.activations)
        wait_until(lambda: len(self.readings) > readings + 600 and len(self.activations) > activations + 1)

    def send(self, api, path, body):
        try:
            reply = api.post(path, json=body)
        except httpx.TransportError:
            reply = None
        if reply is None or not reply.is_success:
            self.unanswered.append((path, body))
            self.refusals += [reply] if reply is not None else []
            return False
        if isinstance(body, list):
            assert reply.json()["rejected"] == []
            self.readings += [(row["device"], row["time"]) for row in body]
        else:
            self.activations.append(body["id"])
        return True

    def _next_request(self, now_s):
        number = next(self._numbers)
        if number % 3 == 0:
            span = {"start": format_time(now_s), "end": format_time(now_s + 900)}
            activation = {
                "id": f"{self.pool} {number}",
                "pool": self.pool,
                "direction": "up",
                "power_kw": 0.01,
            }
            return "/v1/activations", activation | span
        reading = {"time": format_time(now_s - number), "power_kw": 2.0, "indoor_c": 21.0}
        devices = self.devices if number % 3 == 1 else self.devices[:1]
        return "/v1/measurements", [{"device": device} | reading for device in devices]


def columns_of(url):
    """Return the names of each table's columns. A partition counts as a table."""
    with psycopg.connect(url) as db:
        return dict(
            db.execute("""
                SELECT table_name, array_agg(column_name::text ORDER BY column_name)
                FROM information_schema.columns WHERE table_schema = 'public' GROUP BY table_name
            """)
        )


def contents(url, columns=None):
    """Return each table's number of rows, and a digest of them."""
    found = {}
    with psycopg.connect(url) as db:
        for table, names in (columns or columns_of(url)).items():
            query = sql.SQL("SELECT md5(ROW({})::text) FROM {} ORDER BY 1").format(
                sql.SQL(", ").join(map(sql.Identifier, names)), sql.Identifier(table)
            )
            rows = db.execute(query).fetchall()
            found[table] = len(rows), hashlib.sha256(repr(rows).encode()).hexdigest()
    return found
