"""Each console page's server time with 1,000 devices and with 100,000, asked for in turn in one run.

python -m benchmarks.console [--devices SMALL LARGE] [--repeats N]

Each size has a database of its own. Requests go straight to the application, with no socket between.
"""

import argparse
import re
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from fastapi.testclient import TestClient
from sqlalchemy import text

from app.core.series import Series
from app.core.timegrid import DAY_S, QUARTER_S, SLOT_S, format_time
from app.server import create_site
from app.service.runtime.config import load_config
from app.service.runtime.context import Service
from app.service.runtime.lifecycle import open_service
from app.store import device_flags, devices, inbox, measurements, opt_outs, pools, series
from app.store.devices import DeviceSpec
from app.store.embedded import embedded_postgres

START_S, TICKS, POOL = 1_705_312_800, 3, "north"  # 2024-01-15T10:00:00Z
KEY = secrets.token_urlsafe(32)
SILENT_ONE_IN, FLAGGED_ONE_IN, OPTED_OUT_ONE_IN = 50, 100, 200
_LIST = f"/console/devices?pool={POOL}"
PAGES = (
    "/console/",
    f"/console/pools/{POOL}",
    f"/console/activations?pool={POOL}",
    _LIST,
    f"{_LIST}&sort=enrolled&after=900",
    f"{_LIST}&sort=coldest",
    *(f"{_LIST}&show={only}" for only in ("cold", "silent", "misbehaving", "opted-out")),
    f"{_LIST}&show=misbehaving&sort=coldest",
    f"{_LIST}&search=house-0004",
    f"{_LIST}&search=house",
    f"{_LIST}&search=house&show=cold",
    f"{_LIST}&search=house&sort=coldest",
    "/console/device?id=house-000500",
    f"/console/money?pool={POOL}",
    f"/console/operations?pool={POOL}",
    f"/console/actions?pool={POOL}",
)


def fill(service: Service, count: int) -> None:
    """Enrol the houses, with their readings, flags and opt-outs, and the prices and weather."""
    rng, first_s = np.random.default_rng(1), START_S - 10 * DAY_S
    day_angle = 2 * np.pi * np.arange(14 * DAY_S // QUARTER_S) / 96
    with service.transaction() as db:
        devices.add(
            db, POOL, [DeviceSpec(f"house-{n:06}", 4.0, 19.5, 21.5, 23.5) for n in range(count)], START_S
        )
        pools.change(db, POOL)
        rows = devices.active_arrays(db, POOL)[0]
        series.prices.merge(db, "DK1", {"price_eur_mwh": Series(first_s, 90 + 30 * np.sin(day_angle))})
        series.weather.merge(db, POOL, {"temperature_c": Series(first_s, 2 + np.sin(day_angle))})
        device_flags.put(db, POOL, "sensor-stuck", START_S, raised=rows[::FLAGGED_ONE_IN], cleared=rows[:0])
        for row in rows[1::OPTED_OUT_ONE_IN].tolist():
            opt_outs.put(db, POOL, row, START_S + DAY_S)
        heard = rows[rows % SILENT_ONE_IN > 0]
        indoor_c = rng.normal(21.5, 0.9, len(heard))
        for tick in range(1, TICKS + 1):
            values = {"power_kw": 4.0 * (rng.random(len(heard)) < 0.4), "indoor_c": indoor_c + 0.01 * tick}
            batch = measurements.Batch(heard, np.full(len(heard), START_S + tick * SLOT_S), values)
            measurements.add(db, batch)
            inbox.append(db, POOL, batch)
        db.execute(text("ANALYZE"))  # as autovacuum would have


@contextmanager
def signed_in(count: int) -> Iterator[TestClient]:
    with ExitStack() as stack:
        url = stack.enter_context(embedded_postgres(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
        config = load_config(database_url=url, clock="manual", start=format_time(START_S), operator_key=KEY)
        service = stack.enter_context(open_service(config))
        client = stack.enter_context(TestClient(create_site(service), "http://127.0.0.1"))
        client.headers["Authorization"] = f"Bearer {KEY}"
        pool = {"id": POOL, "zone": "DK1", "kind": "relay", "bid_step_kw": count / 10}
        client.post("/v1/pools", json=pool).raise_for_status()
        fill(service, count)
        moved = client.post("/v1/clock", json={"time": format_time(START_S + TICKS * SLOT_S)})
        assert moved.json()["jobs_failed"] == 0
        token = re.findall(r'name="form_token" value="(\w+)"', client.get("/console/sign-in").text)[0]
        client.post("/console/sign-in", data={"form_token": token, "key": KEY}).raise_for_status()
        yield client


def taken_ms(client: TestClient, path: str) -> float:
    started_s = time.perf_counter()
    client.get(path, follow_redirects=False).raise_for_status()
    return 1000 * (time.perf_counter() - started_s)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the console's pages at two sizes of pool.")
    parser.add_argument("--devices", type=int, nargs=2, default=[1000, 100_000])
    parser.add_argument("--repeats", type=int, default=9)
    asked = parser.parse_args()
    with signed_in(asked.devices[0]) as small, signed_in(asked.devices[1]) as large:
        print(f"median ms: {asked.devices[0]:,} devices, {asked.devices[1]:,} devices, ratio, page")
        for path in PAGES:
            times_ms = [[taken_ms(client, path) for client in (small, large)] for _ in range(asked.repeats)]
            small_ms, large_ms = np.median(times_ms, axis=0)
            print(f"{small_ms:8.1f}{large_ms:8.1f}{large_ms / small_ms:6.1f}  {path}", flush=True)


if __name__ == "__main__":
    main()
