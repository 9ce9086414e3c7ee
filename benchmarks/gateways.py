"""One gateway's report and poll, against a bare FastAPI route that makes one psycopg query.

    python -m benchmarks.gateways [--devices N] [--gateways N] [--rounds N] [--connections N ...]

Each gateway has a key of its own, and reports one reading. The three kinds of request take turns, over
kept connections on loopback. A report is answered after its commit has reached the disk.
"""

import argparse
import asyncio
import json
from collections import defaultdict
from collections.abc import Iterator

import httpx
import numpy as np
import uvloop

from app.core.timegrid import format_time
from benchmarks.rig import request, running, started, timed


def report(device: str, key: str, time_s: int) -> bytes:
    row = {"device": device, "time": format_time(time_s), "power_kw": 2.1, "indoor_c": 21.3, "tank_c": 48.5}
    return request("POST /v1/measurements", key, json.dumps([row]).encode())


async def send_all(url: str, requests: list[bytes], connections: int, expected: bytes) -> None:
    """A usual client would cost more than either server, and so hide their difference."""

    async def send(waiting: Iterator[bytes]) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", httpx.URL(url).port)
        for each in waiting:
            writer.write(each)
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(head.partition(b"content-length: ")[2].split()[0]))
            assert expected in body, body
        writer.close()

    waiting = iter(requests)
    await asyncio.gather(*(send(waiting) for _ in range(connections)))


def main() -> None:
    parser = argparse.ArgumentParser(description="Time single reports and polls against a bare route.")
    parser.add_argument("--devices", type=int, default=100_000)
    parser.add_argument("--gateways", type=int, default=2000, help="how many call in each round")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--connections", type=int, nargs="+", default=[1, 32])
    asked = parser.parse_args()
    with (
        running(asked.devices) as rig,
        started("-m", "benchmarks.bare", DATABASE_URL=rig.database_url) as (bare, bare_url),
    ):
        rig.tick()
        keys, times_s = rig.new_keys(asked.gateways), iter(range(rig.fleet.now_s, rig.fleet.now_s + 3600))
        bares = [request(f"GET /bare?device={device}", key) for device, key in keys.items()]
        polls = [request(f"GET /v1/schedules?device={device}", key) for device, key in keys.items()]
        print("connections  request  a second  ratio  (range)     CPU µs each  ratio")
        for connections in asked.connections:
            costs = defaultdict(list)
            for _ in range(asked.rounds + 1):
                time_s = next(times_s)
                reports = [report(device, key, time_s) for device, key in keys.items()]
                for name, server, url, requests, expected in (
                    ("bare", bare, bare_url, bares, b"rated_kw"),
                    ("report", rig.service, rig.url, reports, b'"accepted":1,'),
                    ("poll", rig.service, rig.url, polls, b'"start"'),
                ):
                    with timed(server, rig.postgres) as cost:
                        uvloop.run(send_all(url, requests, connections, expected))
                    costs[name].append((cost.wall_s / len(keys), cost.cpu_s / len(keys)))
            each_s = {name: np.array(rounds[1:]) for name, rounds in costs.items()}  # the first warms up
            each_s["both"] = (each_s["report"] + each_s["poll"]) / 2
            for name, own_s in each_s.items():
                (wall_s, used_s), ratios = np.median(own_s, axis=0), each_s["bare"] / own_s
                wall, cpu = np.median(ratios, axis=0)
                spread = f"({ratios[:, 0].min():.2f}-{ratios[:, 0].max():.2f})"
                elapsed = f"{1 / wall_s:10,.0f}{wall:7.2f}  {spread}"
                print(f"{connections:11}  {name:7}{elapsed}{1e6 * used_s:12.0f}{cpu:7.2f}")


if __name__ == "__main__":
    main()
