"""`heatpool demo`, as a process."""

import os
import re
import signal
import socket

import psutil
import psycopg
import pytest

from tests.support.console import Visitor
from tests.support.processes import processes_using
from tests.support.service import Api, wait_until

SMALL = ("demo", "--port", 0, "--devices", 30, "--history-days", 0, "--speed", 3000)


def test_it_runs_twice_on_one_folder_and_never_touches_a_real_database(heatpool, data_dir, database_url):
    first = heatpool(*SMALL, "--days", 1, "--data-dir", data_dir, HEATPOOL_DATABASE_URL=database_url)
    assert first.finish() == 0
    assert len(re.findall(r"^2024-01-08 \d\d:00 .* measured +\d+ kW", first.output, re.MULTILINE)) == 24
    assert re.search(r"Outcome of 24 hours, 30 houses\s.*generated prices", first.output, re.DOTALL)
    assert float(re.search(r"tracking error ([\d.]+) %", first.output)[1]) < 30
    trades = re.search(r"activated (\d+), delivered (\d+) %", first.output)
    assert int(trades[1]) > 0 and int(trades[2]) > 0
    assert processes_using(data_dir) == []
    assert [path.name for path in data_dir.iterdir()] == ["demo"]  # `heatpool serve` may use the rest
    with psycopg.connect(database_url) as real:
        assert real.execute("SELECT * FROM pg_tables WHERE schemaname = 'public'").fetchall() == []

    second = heatpool(*SMALL, "--data-dir", data_dir)
    url, key, link = (
        second.line_with(label).split()[-1] for label in ("API docs", "Operator key", "signed in")
    )
    assert re.match(r"2024-01-09 00:00 .* purchased +\d+ kW", second.line_with("price "))
    with Api(url.removesuffix("/docs"), key) as api:
        assert api.get(url).is_success
        assert api.ok("GET", "/v1/pools/heat-pumps/status")["online"] > 25
        with Visitor(api, key=None) as visitor:
            visitor.after(visitor.sign_in(link=(token := link.partition("#link=")[2])))
            assert ">scheduled<" in visitor.page("/console/pools/heat-pumps")
    assert key not in link and token not in (data_dir / "demo/service.log").read_text()

    third = heatpool(*SMALL, "--data-dir", data_dir)
    assert third.finish() == 1
    assert "another demo is running" in third.output

    os.killpg(second.pid, signal.SIGINT)
    assert second.finish() == 0
    assert "Outcome of" in second.output
    assert processes_using(data_dir) == []


def test_it_runs_another_scenario_on_power_alone(heatpool):
    demo = heatpool(*SMALL, "--scenario", "sg-ready")
    url, key = (demo.line_with(label).split()[-1] for label in ("API docs", "Operator key"))
    demo.line_with("price ")
    with Api(url.removesuffix("/docs"), key) as api:
        status = api.ok("GET", "/v1/pools/sg-ready/status")
    assert status["online"] > 25 and status["mean_indoor_c"] is None
    os.killpg(demo.pid, signal.SIGINT)
    assert demo.finish() == 0
    assert "unmet heat" in demo.output


def test_a_busy_port_is_named_before_anything_starts(heatpool, data_dir):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        demo = heatpool("demo", "--port", port, "--data-dir", data_dir)
        assert demo.finish() == 1
    assert f"heatpool: cannot listen on port {port}: Address already in use" in demo.output
    assert list(data_dir.iterdir()) == []


@pytest.mark.parametrize(
    ("moment", "send", "stop_signal"),
    [
        ("postgres.new/PG_VERSION", os.killpg, signal.SIGINT),
        ("postgres.new/PG_VERSION", os.kill, signal.SIGTERM),
        ("service.log", os.kill, signal.SIGINT),
        ("running", os.kill, signal.SIGTERM),
        ("running", os.killpg, signal.SIGHUP),
    ],
)
def test_a_signal_leaves_no_process_and_no_file(heatpool, data_dir, moment, send, stop_signal):
    demo = heatpool(*SMALL, TMPDIR=str(data_dir))
    if moment == "running":
        demo.line_with("price ")
    else:
        wait_until(lambda: any(data_dir.glob(f"*/{moment}")) or any(data_dir.glob("*/service.log")))
    assert processes_using(data_dir)

    send(demo.pid, stop_signal)
    send(demo.pid, stop_signal)  # an no_wait user, or make passing it on

    assert demo.finish() == 0
    assert processes_using(data_dir) == []
    assert list(data_dir.glob("heatpool-*")) == []


def test_a_killed_demo_takes_its_service_and_database_along(heatpool, data_dir):
    demo = heatpool(*SMALL, "--data-dir", data_dir)
    demo.line_with("API docs")
    demo.kill()
    assert wait_until(lambda: not processes_using(data_dir))


def test_a_service_that_dies_ends_the_demo_with_one_line(heatpool, data_dir):
    demo = heatpool(*SMALL, "--data-dir", data_dir)
    demo.line_with("API docs")
    (service,) = (
        each for each in psutil.Process(demo.pid).children() if "app.demo.service_child" in each.cmdline()
    )
    service.kill()
    assert demo.finish() == 1
    assert "heatpool: the service stopped with status -9" in demo.output
    assert processes_using(data_dir) == []
