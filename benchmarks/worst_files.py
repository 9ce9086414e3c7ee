"""The memory that the service and the commands take on files that are made to cost the most.

    python -m benchmarks.worst_files [PATTERN]...

A pattern, such as 'sheet-*', picks among the names in worst_shapes.py. Each figure is the peak of the whole
process. The run fails if one reaches 1 GiB, or if a file gets a crash for an answer.
"""

import gzip
import os
import re
import resource
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

from app.store.embedded import embedded_postgres
from benchmarks import rig
from benchmarks.worst_shapes import SHAPES, ago

MOST_MIB = 1024
_STOP_MIB = 4096  # so that a reader with no limit fails, and the machine does not
_FRESH_MIB = 600  # a service that has held more is replaced, so that it hides no later peak
_ROUTES = {
    "prices": "PUT /v1/zones/DK1/prices",
    "regulating": "PUT /v1/zones/DK1/regulating-prices",
    "weather": "PUT /v1/pools/north/weather",
    "devices": "POST /v1/pools/south/devices",
    "readings": "POST /v1/measurements",
    "readings of a": "POST /v1/measurements?device=a",
    "form": "POST /v1/measurements",
    "activations": "POST /v1/activations",
}


class Outcome(NamedTuple):
    peak_mib: float
    cpu_s: float
    has_crashed: bool
    said: str


def write(name: str, path: Path) -> None:
    content = SHAPES[name][1]()
    path.write_bytes(gzip.compress(content.encode(), 1) if isinstance(content, str) else content)


@contextmanager
def serving(database_url: str, key: str) -> Iterator[tuple[psutil.Process, httpx.Client]]:
    command = "-c", rig.HEATPOOL, "serve", "--port", "0", "--clock", "manual", "--start", ago(0)
    with (
        rig.started(*command, HEATPOOL_DATABASE_URL=database_url, HEATPOOL_OPERATOR_KEY=key) as (
            service,
            url,
        ),
        httpx.Client(base_url=url, timeout=None, trust_env=False) as client,
    ):
        client.headers["Authorization"] = f"Bearer {key}"
        for pool in ("north", "south"):
            client.post("/v1/pools", json={"id": pool, "zone": "DK1", "kind": "relay"}).raise_for_status()
        client.post("/v1/pools/north/devices", json=[{"id": "a", "rated_kw": 4}]).raise_for_status()
        yield service, client


def submit(client: httpx.Client, page: str, files: dict | None = None, **fields: str) -> httpx.Response:
    token = re.findall(r'name="form_token" value="(\w+)"', client.get(page).text)[0]
    return client.post(page, data=fields | {"form_token": token}, files=files)


def upload(service: psutil.Process, client: httpx.Client, way: str, path: Path) -> Outcome:
    with rig.timed(service) as cost, path.open("rb") as file:
        if way == "console":
            submit(client, "/console/sign-in", key=client.headers["Authorization"].split()[1])
            reply = submit(client, "/console/actions/upload-measurements", {"file": file})
        else:
            label = {"Content-Type": "multipart/form-data; boundary=b"} if way == "form" else {}
            reply = client.request(*_ROUTES[way].split(), content=file, headers=label)
    said = f"{reply.status_code} " + reply.text[:1000].rpartition('"detail": ')[2]
    return Outcome(rig.peak_mib(service), cost.cpu_s, reply.is_server_error, said)


def run_command(way: str, path: Path) -> Outcome:
    command = [sys.executable, "-c", rig.HEATPOOL, *way.split(), path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as child:
        said = child.stderr.read().replace(f"{path}: ", "")
        _, status, usage = os.wait4(child.pid, 0)
    has_crashed = os.WIFSIGNALED(status) or "Traceback" in said
    return Outcome(usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime, has_crashed, said or "read")


def main() -> None:
    names = [name for name in SHAPES if any(fnmatch(name, pattern) for pattern in sys.argv[1:] or ["*"])]
    resource.setrlimit(resource.RLIMIT_DATA, (_STOP_MIB * rig.MIB, _STOP_MIB * rig.MIB))
    failed, server, key = [], None, secrets.token_urlsafe(32)
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_postgres(Path(folder)) as url,
        ExitStack() as stack,
    ):
        path = Path(folder) / "file"
        for name in names:
            # A command starts with its parent's peak, so the file is written by a process of its own.
            with ProcessPoolExecutor(1) as writer:
                writer.submit(write, name, path).result()
            if (way := SHAPES[name][0]).startswith(("read ", "fit ")):
                outcome = run_command(way, path)
            else:
                server = server or stack.enter_context(serving(url, key))
                outcome = upload(*server, way, path)
                if outcome.peak_mib > _FRESH_MIB:
                    stack.close()
                    server = None
            said = " ".join(outcome.said.split())[:90]
            print(f"{name:<24}{outcome.peak_mib:>6.0f} MiB{outcome.cpu_s:>7.1f} s  {said}", flush=True)
            if outcome.peak_mib >= MOST_MIB or outcome.has_crashed:
                failed.append(name)
    sys.exit(f"over {MOST_MIB} MiB, or crashed: {', '.join(failed)}" if failed else None)


if __name__ == "__main__":
    main()
