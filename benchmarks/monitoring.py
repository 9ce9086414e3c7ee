"""What watching costs: the requests' middleware beside a bare route, and a scrape at two sizes of pool.

python -m benchmarks.monitoring [--devices N]
"""

import argparse
import asyncio
import time
from types import SimpleNamespace

from fastapi import FastAPI

from app.api import request_watch
from app.service.monitoring.meters import Meters
from benchmarks import rig

REQUESTS, ROUNDS, SCRAPES, SMALL_POOL = 2000, 7, 50, 100


async def request_us(is_watched: bool) -> float:
    app = FastAPI()
    app.state.service = SimpleNamespace(meters=Meters())
    if is_watched:
        request_watch.install(app)

    @app.get("/")
    async def nothing() -> None:
        pass

    async def send(_message: object) -> None:
        pass

    headers = [(name, b"x") for name in (b"host", b"accept", b"user-agent", b"authorization")]
    scope = {"type": "http", "method": "GET", "path": "/", "query_string": b"", "headers": headers}
    rounds_s = []
    for _ in range(ROUNDS):
        started_s = time.process_time()
        for _ in range(REQUESTS):
            await app(dict(scope), None, send)
        rounds_s.append(time.process_time() - started_s)
    return min(rounds_s) / REQUESTS * 1e6


def scrape_ms(devices: int) -> float:
    with rig.running(devices) as own:
        own.tick()
        assert "heatpool_silent_devices{" in own.client.get("/metrics").text
        with own.timed() as cost:
            for _ in range(SCRAPES):
                own.client.get("/metrics").raise_for_status()
    return cost.cpu_s / SCRAPES * 1000


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the processor time of monitoring.")
    parser.add_argument("--devices", type=int, default=100_000)
    devices = parser.parse_args().devices
    bare_us, watched_us = (asyncio.run(request_us(is_watched)) for is_watched in (False, True))
    print(f"an empty route: {bare_us:.1f} µs; watched: {watched_us:.1f} µs")
    small_ms, large_ms = scrape_ms(SMALL_POOL), scrape_ms(devices)
    print(f"a scrape: {small_ms:.0f} ms at {SMALL_POOL} devices; {large_ms:.0f} ms at {devices:,}")


if __name__ == "__main__":
    main()
