import re
import sys

import numpy as np
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import event

from app.core.errors import UnavailableError
from app.core.series import Series
from app.service.jobs import steps
from app.service.monitoring import metrics
from app.service.monitoring.meters import Meters
from app.store import series
from tests.support.pools import START_S, add_pool, add_prices_and_weather, at, reading, report
from tests.support.postgres import new_database
from tests.support.processes import ROOT
from tests.support.service import running_service, wait_until


def families(api):
    reply = api.get("/metrics")
    assert reply.headers["content-type"].startswith("text/plain; version=0.0.4"), reply.text
    return list(text_string_to_metric_families(reply.text))


def scrape(api):
    """Key each sample by its name and its labels' values, in the order of the labels' names."""
    return {
        (
            sample.name.removeprefix("heatpool_"),
            *(value for _, value in sorted(sample.labels.items())),
        ): sample.value
        for family in families(api)
        for sample in family.samples
    }


@pytest.fixture(scope="module")
def pair(postgres_url):
    """Two services. For an hour, a and b have reported 2 kW to the first, and c has said nothing."""
    with (
        new_database(postgres_url) as url,
        running_service(url) as api,
        running_service(url) as other,
    ):
        add_pool(api, devices=["a", "b", "c"])
        add_prices_and_weather(api)
        report(api, ["a", "b"], range(0, 65, 5))
        api.move_clock(at(60))
        add_pool(api, "south", devices=["s"])
        yield api, other


def test_the_gauges_give_the_pool_s_state_without_reading_its_devices(pair):
    api, _ = pair
    with api.service.transaction() as db:
        series.plans.merge(db, "north", {"reference_kw": Series(START_S, np.full(4, 5.0))})
    statements = []
    event.listen(
        api.service.database.engine, "before_cursor_execute", lambda *call: statements.append(call[2])
    )
    seen, scraped = scrape(api), "\n".join(statements)

    measured_kw = np.mean([row["measured_kw"] for row in api.ok("GET", "/v1/pools/north/plan")["items"][4:8]])
    assert 4 <= measured_kw <= 6
    assert (seen["devices", "north"], seen["silent_devices", "north"]) == (3, 1)
    assert seen["measured_watts", "north"] == pytest.approx(1000 * measured_kw)
    assert seen["tracking_error_ratio", "north"] == pytest.approx(abs(measured_kw - 5) / 5)
    assert seen["planned_ahead_seconds", "north"] > 12 * 3600
    assert seen["planned_ahead_seconds", "south"] == 0
    assert ("tracking_error_ratio", "south") not in seen  # unknown is not zero
    assert {value for key, value in seen.items() if key[0] == "job_lateness_seconds"} == {0}
    of_devices = r"(FROM|JOIN) (measurements|latest_readings|schedules|device_lists|pool_states|inbox)\b"
    assert "pool_summaries" in scraped and not re.search(of_devices, scraped)


def test_either_process_gives_the_counts_of_both(pair):
    api, other = pair
    other.ok("POST", "/v1/measurements", [reading("a", 60), reading("nobody"), reading("s", 60)])
    metrics.share_counts(api.service)
    for seen in scrape(other), scrape(api):
        assert [seen["readings_total", each] for each in ("accepted", "duplicate", "rejected")] == [27, 1, 1]
        assert seen["http_request_seconds_count", "POST", "/v1/measurements"] == 2
        assert seen["http_request_seconds_bucket", "+Inf", "POST", "/v1/pools/{pool}/devices"] == 2
        assert seen["job_seconds_count", "succeeded", "dispatch"] == 12
        assert seen["solver_seconds_count", "solved"] >= 1 > seen["solver_seconds_count", "failed"]
        assert seen["solver_seconds_sum", "solved"] > 0


def test_a_job_that_keeps_failing_grows_late_until_it_succeeds(pair, monkeypatch):
    api, other = pair
    with monkeypatch.context() as patch:
        patch.setitem(steps._JOBS, steps.Job.DISPATCH, lambda step: 1 / 0)
        api.ok("POST", "/v1/clock", {"time": at(77)})
    seen = scrape(other)
    for pool in ("north", "south"):  # the second has never been dispatched
        assert seen["job_lateness_seconds", pool, "dispatch"] == 12 * 60
        assert (seen["job_failing", pool, "dispatch"], seen["job_failing", pool, "settle"]) == (1, 0)
    api.move_clock(at(80))
    seen = scrape(api)
    assert seen["job_lateness_seconds", "north", "dispatch"] == seen["job_failing", "north", "dispatch"] == 0
    assert seen["job_seconds_count", "failed", "dispatch"] == 6


def test_a_stranger_s_paths_and_methods_make_no_new_series(pair):
    api, _ = pair
    for number in range(3):
        api.get(f"/wp-admin/{number}"), api.get(f"/console/{number}"), api.request("PURGE", f"/{number}")
    routes = {key[1:]: count for key, count in scrape(api).items() if key[0] == "http_request_seconds_count"}
    assert routes["GET", "none"] == routes["OTHER", "none"] == 3
    assert not [route for _, route in routes if route[-1] in "012"]


def test_the_rules_and_the_docs_name_the_metrics_and_labels_that_exist(pair):
    pair[0].ok("PUT", "/v1/pools/south/release")  # so that an alert is open
    served = families(pair[0])
    pair[0].ok("DELETE", "/v1/pools/south/release")
    labels = {family.name: set() for family in served}
    for sample in (sample for family in served for sample in family.samples):
        labels.setdefault(sample.name, set()).update(sample.labels.items())
    rules = yaml.safe_load((ROOT / "examples/prometheus-rules.yml").read_text())["groups"][0]["rules"]
    for rule in rules:
        used = re.findall(r"\b((?:heatpool|process)_\w+)(?:\{(\w+)=\"(\w+)\")?", rule["expr"])
        assert used, rule["alert"]
        for name, *label in used:
            assert name in labels or (name.startswith("process_") and sys.platform != "linux"), name
            assert not any(label) or tuple(label) in labels[name], (name, label)
    documented = set(
        re.findall(r"`(heatpool_\w+?)(?:_total)?`", (ROOT / "docs/reference/monitoring.md").read_text())
    )
    assert documented == {family.name for family in served if family.name.startswith("heatpool_")}


def test_counts_wait_for_the_database():
    meters, stored = Meters(), []

    def away(_amounts):
        raise UnavailableError("away")

    meters.count_readings(3, 0, 0)
    with pytest.raises(UnavailableError):
        meters.hand_on(away)
    for count in (4, 2):
        meters.count_readings(count, 0, 0)
        meters.hand_on(stored.append)
    assert [each["heatpool_readings_total", (("outcome", "accepted"),)] for each in stored] == [7, 2]


def test_a_process_hands_on_its_counts_unasked_and_when_it_stops(pair, monkeypatch):
    api, _ = pair
    url = api.service.config.database_url.get_secret_value()
    with running_service(url) as brief:
        brief.ok("GET", "/healthz")
    assert scrape(api)["http_request_seconds_count", "GET", "/healthz"] == 1
    monkeypatch.setattr(metrics, "SHARE_EVERY_S", 0.05)
    with running_service(url) as busy:
        busy.ok("GET", "/healthz")
        wait_until(lambda: scrape(api)["http_request_seconds_count", "GET", "/healthz"] == 2)
