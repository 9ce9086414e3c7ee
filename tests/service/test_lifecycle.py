"""`heatpool serve` and `uvicorn app.main:app`, as real processes."""

import os
import signal
import socket
import subprocess
import sys

import pytest

from tests.support.pools import add_pool, at, problem, report
from tests.support.postgres import administer
from tests.support.service import OPERATOR_KEY, START, Api, is_ready, wait_until


def test_embedded_data_survives_each_way_of_ending(serve, data_dir):
    arguments = ("--data-dir", str(data_dir), "--clock", "manual", "--start", START)
    pid_file = data_dir / "postgres" / "postmaster.pid"
    first = serve(*arguments, HEATPOOL_OPERATOR_KEY="")
    first.api()
    key = first.lines[0].split()[-1]
    api = first.api(key)
    add_pool(api)
    report(api, "ab", [0])
    first.kill()
    first.wait()

    for minute, stop_signal in enumerate((signal.SIGTERM, signal.SIGINT)):
        process = serve(*arguments, HEATPOOL_OPERATOR_KEY="")
        api = process.api(key)
        assert len(process.lines) == 1  # the key is not shown again
        assert report(api, "ab", [minute, minute + 1]) == {"accepted": 2, "duplicates": 2, "rejected": []}
        process.send_signal(stop_signal)
        assert process.wait() == 0
        assert not pid_file.exists()


def test_uvicorn_serves_the_app_from_the_environment(database_url):
    settings = {"DATABASE_URL": database_url, "OPERATOR_KEY": OPERATOR_KEY, "CLOCK": "manual", "START": START}
    environment = os.environ | {f"HEATPOOL_{name}": value for name, value in settings.items()}
    command = [sys.executable, "-m", "uvicorn", "app.main:app", "--port", "0", "--no-access-log"]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(word for line in process.stderr for word in line.split() if word.startswith("http://"))
            assert Api(url).ok("GET", "/v1/clock")["time"] == START
        finally:
            process.terminate()


def test_a_busy_port_is_one_line(serve, data_dir, capfd):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert serve("--data-dir", str(data_dir), "--port", str(taken.getsockname()[1])).wait() == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "cannot listen" in line
    assert list(data_dir.iterdir()) == []


@pytest.mark.parametrize("url", ["mysql://me:hunter2@/x", "postgres://me:hunter2@/x?host={folder}"])
def test_an_unusable_database_is_one_line_without_its_password(serve, data_dir, capfd, url):
    url = url.format(folder=data_dir)
    assert serve(HEATPOOL_DATABASE_URL=url, HEATPOOL_DATABASE_WAIT_S="0").wait() == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "database" in line.lower() and "hunter2" not in line


def test_callers_get_503_while_the_database_is_away(api, postgres_url):
    add_pool(api)
    name = api.service.database.engine.url.database
    administer(postgres_url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    administer(
        postgres_url, f"SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE datname = '{name}'"
    )
    for reply in (api.get("/readyz"), api.post("/v1/measurements", json=[]), api.get("/v1/pools")):
        assert "database" in problem(reply, 503)
        assert int(reply.headers["retry-after"]) > 0
    assert api.get("/healthz").is_success

    administer(postgres_url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    wait_until(lambda: is_ready(api))
    assert api.move_clock(at(5))["jobs_run"] == 4
