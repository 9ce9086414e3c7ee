"""A release and an activation while gateways upload their backlogs, against the same on an idle service.

    python -m benchmarks.lanes [--gateways N] [--devices N] [--rounds N] [--mix NAME ...]

In each mix, all gateways call at once from a process of their own, and send their next backlog as soon as one
is stored. So the load lasts as long as the timing does, which begins a second after the first call. A gateway
that gets 429 waits as it is told. Each ratio is a time under load over the idle median, which is taken just
before. `poll` is another gateway's, and `stored` counts the calls that succeeded meanwhile.
"""

import argparse
import asyncio
import itertools
import multiprocessing
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import httpx
import numpy as np
import uvloop
from pydantic_core import to_json

from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, format_time
from benchmarks.rig import Rig, request, running

_PAUSE_S = 0.1  # between timed requests, so that each meets the load in full swing
_ID = "<device>"
_activation_ids = itertools.count()


class Mix(NamedTuple):
    readings: int  # in a backlog; with none, the gateways poll
    is_csv: bool = False
    has_one_key: bool = False


MIXES = {
    "day": Mix(288),
    "day-one-key": Mix(288, has_one_key=True),
    "hour": Mix(12),
    "month": Mix(30 * 288),
    "month-one-key": Mix(30 * 288, has_one_key=True),
    "csv": Mix(288, is_csv=True),
    "csv-one-key": Mix(288, is_csv=True, has_one_key=True),
    "polls": Mix(0),
}


def backlog(mix: Mix, end_s: int) -> bytes:
    times = map(format_time, range(end_s - mix.readings * SLOT_S, end_s, SLOT_S))
    rows = [{"device": _ID, "time": each, "power_kw": 2.1, "indoor_c": 21.3} for each in times]
    if mix.is_csv:
        return "\n".join(",".join(map(str, line)) for line in (rows[0], *map(dict.values, rows))).encode()
    return to_json(rows)


async def call_until_stopped(port: int, keys: dict[str, str], mix: Mix, end_s: int, pipe) -> None:
    statuses, bodies = Counter(), {0: backlog(mix, end_s)}

    async def gateway(device: str, key: str) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        stored = 0
        while True:
            if not mix.readings:
                writer.write(request(f"GET /v1/schedules?device={device}", key))
            else:
                if stored not in bodies:
                    bodies[stored] = backlog(mix, end_s - stored)
                body = bodies[stored].replace(_ID.encode(), device.encode())
                writer.write(request("POST /v1/measurements", key, body))
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(head.partition(b"content-length: ")[2].split()[0]))
            statuses[status := int(head.split()[1])] += 1
            stored += status == 200
            if status != 200:
                await asyncio.sleep(int(head.partition(b"retry-after: ")[2].split()[0]))

    gateways = [asyncio.create_task(gateway(*each)) for each in keys.items()]
    await asyncio.sleep(1)
    pipe.send("under way")
    await asyncio.to_thread(pipe.recv)
    pipe.send((statuses, [repr(each.exception()) for each in gateways if each.done()]))


def _call(*arguments) -> None:
    uvloop.run(call_until_stopped(*arguments))


@contextmanager
def loaded(rig: Rig, keys: dict[str, str], mix: Mix, end_s: int) -> Iterator[Counter]:
    """Keep the gateways calling. Once the block has ended, the counter has their replies' statuses."""
    processes, statuses = multiprocessing.get_context("spawn"), Counter()
    own, theirs = processes.Pipe()
    gateways = processes.Process(target=_call, args=(httpx.URL(rig.url).port, keys, mix, end_s, theirs))
    gateways.start()
    try:
        own.recv()
        yield statuses
        own.send("stop")
        counted, failures = own.recv()
        assert not failures, failures[0]
        statuses.update(counted)
    finally:
        gateways.kill()
        gateways.join()


def time_requests(rig: Rig, poller: tuple[str, str], rounds: int) -> dict[str, list[float]]:
    times_s, release = defaultdict(list), f"/v1/pools/{rig.pool_id}/release"
    span = {"start": format_time(rig.fleet.now_s), "end": format_time(rig.fleet.now_s + QUARTER_S)}

    def send(name: str, method: str, path: str, **options) -> None:
        time.sleep(_PAUSE_S)
        started_s = time.perf_counter()
        rig.client.request(method, path, **options).raise_for_status()
        times_s[name].append(time.perf_counter() - started_s)

    for _ in range(rounds):
        ordered = {"id": str(next(_activation_ids)), "pool": rig.pool_id, "direction": "up", "power_kw": 1}
        send("release", "PUT", release)
        send("resume", "DELETE", release)
        send("activation", "POST", "/v1/activations", json=ordered | span)
        send("readyz", "GET", "/readyz")
        send("poll", "GET", f"/v1/schedules?device={poller[0]}", headers={"Authorization": poller[1]})
    return times_s


def wait_until_idle(rig: Rig) -> None:
    while True:
        with rig.timed() as cost:
            time.sleep(0.5)
        if cost.cpu_s < 0.1 * cost.wall_s:
            return


def main() -> None:
    parser = argparse.ArgumentParser(description="Time urgent requests during the gateways' backlogs.")
    parser.add_argument("--gateways", type=int, default=600)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--mix", nargs="+", choices=MIXES, default=list(MIXES))
    asked = parser.parse_args()
    print(f"{'':14}{'release':>24}{'activation':>24}{'readyz':>8}{'poll':>6}")
    print(f"{'mix':14}{'  idle ms  median  worst' * 2}{'ms':>8}{'ms':>6}{'stored':>8}{'429':>6}")
    for name in asked.mix:
        # A service of its own for each mix, since the backlogs of one would wait in the inbox for the next.
        with running(asked.devices) as rig:
            rig.report(rig.fleet.arrivals())
            rig.tick()
            keys, mix = rig.new_keys(asked.gateways + 1), MIXES[name]
            device, key = keys.popitem()
            if mix.has_one_key:
                made = rig.client.post("/v1/keys", json={"role": "gateway"})
                keys = dict.fromkeys(keys, made.json()["key"])
            poller = device, f"Bearer {key}"
            time_requests(rig, poller, 2)  # to warm up
            wait_until_idle(rig)
            idle_s = time_requests(rig, poller, asked.rounds)
            with loaded(rig, keys, mix, rig.fleet.now_s - HOUR_S) as statuses:
                busy_s = time_requests(rig, poller, asked.rounds)
            assert set(statuses) <= {200, 429}, statuses
        line = f"{name:14}"
        for each in ("release", "activation"):
            ratios = np.array(busy_s[each]) / (median_s := np.median(idle_s[each]))
            line += f"{1000 * median_s:9.0f}{np.median(ratios):8.1f}{ratios.max():7.1f}"
        line += f"{1000 * np.median(busy_s['readyz']):8.0f}{1000 * np.median(busy_s['poll']):6.0f}"
        print(f"{line}{statuses[200]:8}{statuses[429]:6}", flush=True)


if __name__ == "__main__":
    main()
