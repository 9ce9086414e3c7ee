import pytest

from app.core.errors import ConflictError, InvalidInputError
from tests.support.pools import DAY, add_pool, at, problem
from tests.support.service import running_service, wait_until


def test_the_manual_clock_only_goes_forward_and_not_too_far(api):
    api.move_clock(at(7))
    assert "never goes back" in problem(api.post("/v1/clock", json={"time": at(6)}), 409)
    assert "92 days" in problem(api.post("/v1/clock", json={"time": at(3650 * DAY)}), 422)
    assert "no offset" in problem(api.post("/v1/clock", json={"time": "2024-01-16T00:00:00"}), 422)
    assert api.ok("GET", "/v1/clock") == {"time": at(7), "mode": "manual"}


def test_the_manual_clock_survives_a_restart_and_an_outage_is_not_replayed(database_url):
    with running_service(database_url) as api:
        add_pool(api)
        api.move_clock(at(10))
    with running_service(database_url) as api:
        assert api.ok("GET", "/v1/clock")["time"] == at(10)
    with running_service(database_url, start=at(360)) as api:
        api.move_clock(at(365))
        runs = api.ok("GET", "/v1/pools/north/jobs", job="dispatch")["items"]
        assert [run["time"] for run in runs] == [at(365), at(10), at(5)]


def test_the_wall_clock_runs_jobs_by_itself_and_cannot_be_moved(start_service):
    add_pool(start_service())
    api = start_service(clock="wall", start=None)
    assert wait_until(lambda: api.ok("GET", "/v1/schedules", device="a")["items"][0]["commands"])
    assert "--clock manual" in problem(api.post("/v1/clock", json={"time": at(5)}), 409)


def test_a_clock_behind_the_jobs_already_run_is_refused(start_service):
    api = start_service(start="2150-01-01T00:00:00Z")
    add_pool(api)
    api.move_clock("2150-01-01T00:05:00Z")
    with pytest.raises(ConflictError, match="has run jobs until 2150"):
        start_service(clock="wall", start=None)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"start": None}, "needs --start"),
        ({"clock": "wall"}, "needs --clock manual"),
        ({"start": "2024-01-15"}, "no offset"),
        ({"clock": "fast"}, "--clock"),
    ],
)
def test_clock_options_that_do_not_fit_are_named(start_service, settings, cause):
    with pytest.raises(InvalidInputError, match=cause):
        start_service(**settings)
