"""A running service, reached over real HTTP on loopback: in a thread, or as `heatpool serve`."""

import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import httpx
import pytest

OPERATOR_KEY = "operator-key-of-the-tests"
START = "2024-01-15T00:00:00Z"


class Api(httpx.Client):
    """A client that holds a key. `service` is the `Service` behind it, if that runs in this process."""

    def __init__(self, url, key=OPERATOR_KEY, service=None):
        super().__init__(base_url=url, headers=bearer(key), timeout=120, trust_env=False, verify=False)
        self.service = service

    def ok(self, method, path, body=None, *, key=None, **query):
        """Send a request that must succeed, and return its JSON."""
        reply = self.request(method, path, json=body, params=query or None, headers=key and bearer(key))
        assert reply.is_success, f"{method} {path}: {reply.status_code} {reply.text}"
        return reply.json()

    def new_key(self, role, **scope):
        return self.ok("POST", "/v1/keys", {"role": role, **scope})["key"]

    def move_clock(self, time):
        """Move the clock. No job may fail."""
        move = self.ok("POST", "/v1/clock", {"time": time})
        assert move["jobs_failed"] == 0, "a job failed; the captured log has its traceback"
        return move


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def wait_until(condition, patience_s=120):
    """Return the first true value of `condition()`."""
    deadline_s = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.02)
    return value


@contextmanager
def running_service(database_url, **settings):
    """Serve from a thread, and give an operator's `Api`. The clock is manual, from `START`, by default."""
    from app.server import Server, bind, url_of
    from app.service.runtime.config import load_config
    from app.service.runtime.lifecycle import open_service

    defaults = {"clock": "manual", "start": START, "operator_key": OPERATOR_KEY}
    config = load_config(**defaults | settings, database_url=database_url)
    with bind("127.0.0.1", 0) as listener, open_service(config) as service:
        url, server = url_of(listener), Server(service)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            wait_until(lambda: server.started)
            with Api(url, service=service) as api:
                api.app = server.config.app
                yield api
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def start_service(database_url):
    """`start_service(start=..., max_rows=...)` gives an `Api`. Services of one test share a database."""
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(running_service(database_url, **settings))


@pytest.fixture
def api(start_service):
    """An operator's client of an empty service whose manual clock shows `START`."""
    return start_service()


class ServeProcess(subprocess.Popen):
    """`heatpool serve` on a free port. `lines` holds what it printed before it began to serve."""

    def __init__(self, *arguments, **environment):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("HEATPOOL_")}
        super().__init__(
            [
                sys.executable,
                "-c",
                "from app.cli.main import main; main()",
                "serve",
                "--port",
                "0",
                *arguments,
            ],
            env=inherited | {"HEATPOOL_OPERATOR_KEY": OPERATOR_KEY} | environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.lines = []

    def api(self, key=OPERATOR_KEY):
        """Wait until the service is ready, and return a client."""
        while not (self.lines and self.lines[-1].startswith("Serving on ")):
            self.lines.append(self.stdout.readline())
            assert self.lines[-1], f"heatpool serve ended with status {self.wait()}"
        api = Api(self.lines[-1].split()[-1], key)
        wait_until(lambda: is_ready(api))
        return api


def is_ready(api):
    try:
        return api.get("/readyz").is_success
    except httpx.TransportError:
        return False


@pytest.fixture
def serve():
    """`serve("--data-dir", folder, HEATPOOL_X="...")` gives a `ServeProcess`, which ends with the test."""
    with ExitStack() as stack:

        def start(*arguments, **environment):
            process = stack.enter_context(ServeProcess(*arguments, **environment))
            stack.callback(process.terminate)
            return process

        yield start
