"""The same results in the process, on local workers and on Dask. The last test ends the cluster."""

import csv
import multiprocessing
import operator
import os
import socket
import time
from contextlib import closing
from dataclasses import replace
from datetime import date
from functools import partial

import pytest
from sqlalchemy import text
from typer.testing import CliRunner

from app.backtest.inputs import load_world
from app.backtest.report.files import write_reports
from app.backtest.results import Runs
from app.backtest.scenario import load_scenario
from app.backtest.workers import runs_of
from app.cli.main import cli
from app.compute import cluster as clusters
from app.compute.cluster import DaskExecutor
from app.compute.local import LocalExecutor
from app.compute.workers import Workers
from app.core.errors import InvalidInputError, UnavailableError
from app.kinds.relay.offers import aggregation
from app.service.jobs import house_fits
from app.service.runtime.config import load_config
from tests.api.test_houses import RECORD, add_readings
from tests.support.offers import first_offer, get_offer
from tests.support.pools import add_pool, hourly, report
from tests.support.service import wait_until

SCENARIO = "[pool]\ndevices = 5\n[run]\ndays = 1\nwarm_up_days = 1\n"


@pytest.fixture
def nobody():
    """The address of a port that the test holds, and does not listen on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="module")
def two_workers(cluster):
    with pytest.raises(UnavailableError, match=r"has had no worker for 0\.5 s"):
        wait_until(lambda: _connects(cluster.address))
    return cluster.add_workers(2)


def _connects(address):
    try:
        return DaskExecutor(address, 0.5)
    except UnavailableError as error:
        if "no worker" in str(error):  # else the machine is busy
            raise


@pytest.fixture
def tasks(monkeypatch):
    """Counts what is sent to each kind of worker."""
    sent = {LocalExecutor: 0, DaskExecutor: 0}
    for kind in sent:

        def submit(executor, task, own=kind.submit):
            sent[type(executor)] += 1
            return own(executor, task)

        monkeypatch.setattr(kind, "submit", submit)
    return sent


def test_house_fits_and_offers_are_the_same_everywhere(
    start_service, cluster, two_workers, tasks, monkeypatch
):
    monkeypatch.setattr(house_fits, "CHUNK_HOUSES", 2)
    monkeypatch.setattr(aggregation, "_GROUP_HOUSES", 2)
    monkeypatch.setattr(aggregation, "_DRAWS", 50)
    children = set(multiprocessing.active_children())
    here, local = start_service(), start_service(local_workers_from_devices=5, workers_idle_s=1)
    on_dask = start_service(dask_address=cluster.address, dask_from_devices=5, dask_wait_s=60)
    add_pool(here, devices="asbcd")  # s is silent
    for number, device in enumerate("abcd"):
        add_readings(here, device, replace(RECORD, heat_kw=RECORD.heat_kw * (1 + number / 4)))
    here.ok("PUT", "/v1/pools/north/weather", hourly(0, 72, temperature_c=0.0))
    report(here, "abcd", [-1])
    here.ok("POST", "/v1/pools/north/jobs/dispatch")

    def results(api):
        with api.service.transaction() as db:
            db.execute(text("DELETE FROM house_models; DELETE FROM flexoffers"))
        assert api.ok("POST", "/v1/pools/north/jobs/houses")["outcome"] == "succeeded"
        with api.service.transaction() as db:
            fits = db.execute(text("SELECT * FROM house_models ORDER BY device_row")).all()
        return fits, get_offer(api, "/v1/pools/north")

    expected = results(here)
    assert len({fit.heat_loss_kw_k for fit in expected[0]} - {None}) == 4
    assert tasks == {LocalExecutor: 0, DaskExecutor: 0}  # a small pool starts nothing
    assert results(local) == expected
    assert results(on_dask) == expected
    assert tasks == {LocalExecutor: 5, DaskExecutor: 5}
    wait_until(lambda: set(multiprocessing.active_children()) == children)


def test_a_sweep_gives_the_back_test_s_figures_everywhere(cluster, two_workers, tasks, tmp_path):
    (scenario := tmp_path / "small.toml").write_text(SCENARIO)
    swept = ["--years", "2023-2024", "--seeds", "4", "--from", "2024-01-10", "--to", "2024-01-11"]

    def sweep(name, *flags):
        result = CliRunner().invoke(
            cli, ["sweep", str(scenario), *swept, "--out", str(tmp_path / name), *flags]
        )
        assert result.exit_code == 0, result.exception
        assert "small: 2 back-tests" in result.stdout and "synthetic" in result.stdout
        assert "2023-01-10  2023-01-11" in result.stdout
        return (tmp_path / name / "sweep.csv").read_text()

    expected = sweep("local", "--workers", "2")
    assert sweep("dask", "--dask-address", cluster.address, "--dask-wait-s", "60") == expected
    assert tasks == {LocalExecutor: 2, DaskExecutor: 2}

    rows = list(csv.DictReader(expected.splitlines()))
    assert [(row["from"], row["seed"]) for row in rows] == [("2023-01-10", "4"), ("2024-01-10", "4")]
    assert rows[0]["cost_eur"] != rows[1]["cost_eur"]
    loaded = load_scenario(str(scenario), seed=4)
    inputs = load_world(loaded, first_day=date(2024, 1, 10), end_day=date(2024, 1, 11))
    runs = Runs(**{name: run(inputs.world) for name, (run, _) in runs_of(loaded, inputs.world).items()})
    assert float(rows[-1]["savings_eur"]) == write_reports(tmp_path, loaded, inputs, runs)["savings_eur"]


def test_an_unreachable_cluster_fails_its_work_and_nothing_else(start_service, nobody):
    api = start_service(dask_address=nobody, dask_from_devices=0, dask_wait_s=0.1)
    add_pool(api)
    add_readings(api, "a")
    assert f"cannot reach the Dask cluster at {nobody}" in api.post("/v1/pools/north/jobs/houses").text
    with pytest.raises(AssertionError, match=r"flexoffer: 503 .*cannot reach the Dask cluster"):
        first_offer(api, 0)
    assert api.ok("POST", "/v1/pools/north/jobs/dispatch")["outcome"] == "succeeded"


def test_a_wrong_address_and_a_missing_extra_are_named(monkeypatch):
    for address in ("scheduler", "http://scheduler:8787", "tcp://scheduler:99999"):
        with pytest.raises(InvalidInputError, match="must look like tcp://HOST:8786"):
            load_config(dask_address=address)
    monkeypatch.setattr(clusters, "find_spec", lambda name: None)
    with pytest.raises(InvalidInputError, match=r"install the extra heatpool\[dask\]"):
        load_config(dask_address="scheduler:8786")


def test_local_workers_pass_errors_on_start_afresh_after_a_death_and_stop_mid_task():
    with closing(Workers(partial(LocalExecutor, 2), result_timeout_s=60)) as workers:
        with pytest.raises(ValueError, match="'x'"):
            list(workers.map(int, "1x"))
        with pytest.raises(UnavailableError, match="a worker process died"):
            list(workers.map(os._exit, [1]))
        assert list(workers.map(operator.neg, range(30))) == [-number for number in range(30)]
    no_wait = Workers(partial(LocalExecutor, 1), result_timeout_s=0.1)
    with closing(no_wait), pytest.raises(UnavailableError, match="no result within"):
        list(no_wait.map(time.sleep, [3600] * 3))


def test_a_cluster_of_another_release_is_refused(cluster, two_workers, monkeypatch):
    monkeypatch.setattr(clusters, "_RELEASE", "9.9")
    with pytest.raises(UnavailableError, match=r"has heatpool .*; install 9\.9 there"):
        DaskExecutor(cluster.address, 60)


def test_work_outlives_a_dask_worker_and_a_lost_scheduler_is_named(cluster, two_workers):
    with closing(Workers(partial(DaskExecutor, cluster.address, 3))) as workers:
        with pytest.raises(ValueError, match="'x'"):
            list(workers.map(int, "1x"))
        results = workers.map(time.sleep, [0.02] * 20)
        next(results)
        two_workers[0].kill()
        assert len(list(results)) == 19
        results = workers.map(time.sleep, [0, 3600])
        next(results)
        cluster.scheduler.kill()
        with pytest.raises(UnavailableError, match="the connection to its scheduler is lost"):
            next(results)
