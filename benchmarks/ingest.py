"""Bulk telemetry through HTTP, against a raw binary COPY of the same rows into the same table.

    python -m benchmarks.ingest [--devices N] [--readings N] [--rounds N] [--past-days N]

A report holds `--readings` of every device. One reading each is the hardest case, since every row then also
renews a device's latest reading. The two take turns, at times one second apart. Bodies are built beforehand.
"""

import argparse

import numpy as np
from pydantic_core import to_json

from app.core.devices import Readings
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S
from app.demo import wire
from app.store import devices
from app.store.binary import binary_cursor, copy_bytes
from benchmarks.past import store_filler
from benchmarks.rig import Cost, Rig, peak_mib, running

SENSORS = ("power_kw", "indoor_c", "tank_c")
WARM_UP_ROUNDS = 2


def through_http(rig: Rig, readings: Readings) -> Cost:
    body = to_json(wire.measurement_rows(rig.link.device_ids, readings))
    with rig.timed() as cost:
        reply = rig.client.post("/v1/measurements", content=body)
    assert reply.json()["accepted"] == len(readings), reply.text[:500]
    return cost


def by_copy(rig: Rig, readings: Readings, device_rows: np.ndarray) -> Cost:
    columns = [
        device_rows[readings.device],
        readings.time_s + 1,
        *(getattr(readings, name) for name in SENSORS),
    ]
    stream = copy_bytes([(column, None) for column in columns])
    statement = f"COPY measurements (device_row, time_s, {', '.join(SENSORS)}) FROM STDIN (FORMAT binary)"
    with rig.timed() as cost, rig.database.transaction() as db, binary_cursor(db).copy(statement) as copy:
        copy.write(stream)
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description="Time bulk reports against a raw COPY.")
    parser.add_argument("--devices", type=int, default=100_000)
    parser.add_argument("--readings", type=int, default=1, help="of each device in a report")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--past-days", type=int, default=0, help="of hourly readings, stored beforehand")
    asked = parser.parse_args()
    random, count, costs = np.random.default_rng(1), asked.devices * asked.readings, []
    device, place = np.divmod(np.arange(count), asked.readings)
    with running(asked.devices) as rig:
        with rig.database.transaction() as db:
            device_rows = devices.active_arrays(db, rig.pool_id)[0]
        if asked.past_days:
            now_s = rig.fleet.now_s
            store_filler(rig.database, device_rows, now_s - asked.past_days * DAY_S, now_s, HOUR_S)
        for number in range(WARM_UP_ROUNDS + asked.rounds):
            time_s = rig.fleet.now_s - 10 * MINUTE_S + 2 * (number * asked.readings + place)
            values = (random.uniform(*span, count).round(2) for span in ((0, 4), (19, 24), (40, 55)))
            readings = Readings(device, time_s, *values)
            costs.append((through_http(rig, readings), by_copy(rig, readings, device_rows)))
        held_mib = peak_mib(rig.service)
    print(f"{count:,} rows of {asked.devices:,} devices a report; the service's peak is {held_mib:.0f} MiB")
    for name, clock in (("elapsed", "wall_s"), ("processor", "cpu_s")):
        http_s, copy_s = np.array(
            [[getattr(cost, clock) for cost in pair] for pair in costs[WARM_UP_ROUNDS:]]
        ).T
        ratios = copy_s / http_s
        print(
            f"{name:>9} time: HTTP {count / np.median(http_s):,.0f} rows/s,"
            f" COPY {count / np.median(copy_s):,.0f},"
            f" ratio {np.median(ratios):.2f} ({ratios.min():.2f}-{ratios.max():.2f})"
        )


if __name__ == "__main__":
    main()
