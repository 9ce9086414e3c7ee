"""`heatpool fleet`, as a process."""

from contextlib import closing

import pytest

from tests.support.processes import free_port
from tests.support.service import OPERATOR_KEY, START, wait_until


def test_it_waits_for_the_service_and_outlives_a_restart(heatpool, serve, database_url):
    port = str(free_port())
    url = f"http://127.0.0.1:{port}"
    fleet = heatpool("fleet", "heat-pumps", "--url", url, "--devices", 20, "--days", 1, "--key", OPERATOR_KEY)
    fleet.line_with("Waiting for the service")

    def start():
        return serve(
            "--port", port, "--clock", "manual", "--start", START, HEATPOOL_DATABASE_URL=database_url
        )

    first = start()
    with closing(first.api()) as api:
        wait_until(lambda: api.ok("GET", "/v1/clock")["time"] > "2024-01-15T01:00:00Z")
    first.kill()
    fleet.line_with("Waiting for the service")

    with closing(start().api()) as api:
        assert fleet.finish() == 0
        assert "on generated prices and weather" in fleet.output
        assert api.ok("GET", "/v1/clock")["time"] == "2024-01-16T00:00:00Z"
        today, tomorrow = (
            api.ok("GET", "/v1/pools/heat-pumps/plan", day=day)["items"]
            for day in ("2024-01-15", "2024-01-16")
        )
        assert all(row["measured_kw"] is not None for row in today[4:])
        assert all(row["purchased_kw"] is not None for row in tomorrow)
        (key,) = (key for key in api.ok("GET", "/v1/keys")["items"] if key["role"] == "gateway")
        assert key["pools"] == ["heat-pumps"]
        assert key["revoked_at"] is not None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "HEATPOOL_OPERATOR_KEY or --key"),
        (["--key", "wrong"], "the key is unknown or revoked"),
        (["--key", "nøgle"], "printable ASCII"),
        (["--key", OPERATOR_KEY, "--url", "127.0.0.1:8000"], "must look like http://"),
    ],
)
def test_a_mistake_gets_one_line(heatpool, api, options, cause):
    fleet = heatpool("fleet", "heat-pumps", "--url", api.base_url, *options)
    assert fleet.finish() == 1
    (line,) = fleet.output.splitlines()
    assert cause in line


def test_it_gives_up_on_a_service_that_never_comes(heatpool):
    url = f"http://127.0.0.1:{free_port()}"
    fleet = heatpool("fleet", "heat-pumps", "--url", url, "--wait", 0.3, HEATPOOL_OPERATOR_KEY="any")
    assert fleet.finish() == 1
    assert f"heatpool: cannot reach {url}" in fleet.output
