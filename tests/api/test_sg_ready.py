"""Pools of the kind `sg-ready`, whose gateways send power alone."""

from dataclasses import replace

import numpy as np
import pytest

from app.backtest.loop import new_pool
from app.backtest.scenario import load_scenario
from app.core.rollup import Channel, Rollup
from app.demo.link import ServiceLink
from app.demo.remote_fleet import RemoteFleet
from app.kinds.sg_ready.channels import SG_READY_CHANNELS
from app.store import rollups
from tests.support.models import accept_prior
from tests.support.pools import DAY, HOUR, START_S, add_pool, at, problem
from tests.support.postgres import new_database
from tests.support.service import OPERATOR_KEY, running_service

DEVICES = "/v1/pools/tanks/devices"


@pytest.fixture(scope="module")
def still(postgres_url):
    """A service whose clock no test moves."""
    with new_database(postgres_url) as url, running_service(url) as api:
        add_pool(api, "tanks", devices=[], kind="sg-ready")
        yield api


def version_of(api, device):
    return api.ok("GET", f"/v1/devices/{device}")["sg_ready_version"]


def test_a_device_says_its_version_and_may_change_it(still):
    sent = {"a": "1.0", "b": "1.1", "c": 1, "d": 1.1, "e": None}
    rows = [{"id": id_, "rated_kw": 9, "sg_ready_version": version} for id_, version in sent.items()]
    assert still.ok("POST", DEVICES, rows)["enrolled"] == 5
    assert still.ok("POST", DEVICES, rows)["unchanged"] == 5
    assert [version_of(still, id_) for id_ in sent] == ["1.0", "1.1", "1.0", "1.1", None]
    assert "other data" in problem(still.post(DEVICES, json=[rows[0] | {"sg_ready_version": "1.1"}]), 409)
    changes = ({"sg_ready_version": 1.1}, {"rated_kw": 8}, {"sg_ready_version": None})
    changed = [still.ok("PATCH", "/v1/devices/a", change)["sg_ready_version"] for change in changes]
    assert changed == ["1.1", "1.1", None]


@pytest.mark.parametrize("version", ["2.0", 1.2, True, "", "nan", [1.0], 10**400])
def test_an_unknown_version_is_refused(still, version):
    reply = still.post(DEVICES, json=[{"id": "odd", "rated_kw": 9, "sg_ready_version": version}])
    assert "give 1.0 or 1.1" in problem(reply, 422)
    assert reply.json()["field"] == "[0].sg_ready_version"


def test_a_file_gives_versions_with_either_decimal_mark(still):
    file = "id;rated_kw;SG-Ready version\nf;4,5;1.1\ng;4,5;1,1\nh;4,5;1\ni;4,5;n/a\nj;4,5;\n"
    assert still.post(DEVICES, content=file).json() == {"enrolled": 5, "unchanged": 0}
    assert [version_of(still, id_) for id_ in "fghij"] == ["1.1", "1.1", "1.0", None, None]
    assert "line 7: sg_ready_version: '2'" in problem(still.post(DEVICES, content=file + "k;4,5;2"), 422)


def test_roll_ups_of_both_widths_add_up_whole(still):
    wide, narrow = np.arange(2.0 * SG_READY_CHANNELS).reshape(2, -1), np.ones((2, len(Channel)))
    parts = [Rollup(START_S, narrow), Rollup(START_S + 900, wide), Rollup(START_S + 1800, narrow)]
    with still.service.transaction() as db:
        for part in parts:
            rollups.add(db, "tanks", part)
        stored = rollups.read(db, "tanks", START_S, START_S + 3600)
    assert stored.sums.tolist() == parts[0].plus(parts[1]).plus(parts[2]).sums.tolist()
    assert stored.sums.sum() == wide.sum() + 2 * narrow.sum()


def test_a_file_of_power_and_weather_is_enough_for_a_fit(still):
    add_pool(still, "past", devices=["p"], kind="sg-ready")
    minutes = np.arange(-10 * DAY, 1, HOUR)
    outdoor_c = 2 + 6 * np.sin(minutes / DAY)
    rows = [
        f"p,{at(int(minute))},{0.1 * (18 - c):.3f},{c:.2f}"
        for minute, c in zip(minutes, outdoor_c, strict=True)
    ]
    reply = still.post("/v1/measurements", content="\n".join(["device,time,power_kw,outdoor_c", *rows]))
    fit = still.ok("GET", "/v1/pools/past/model")["in_use"]
    assert reply.json()["fits"]["past"].items() <= fit.items()
    assert 0 < fit["holdout_rmse_kw"] < min(fit["in_use_rmse_kw"], 0.3)
    assert (fit["holdout_rmse_k"], fit["in_use_rmse_k"]) == (None, None)
    assert still.ok("POST", "/v1/pools/past/jobs/daily")["error"] is None


def test_a_pool_bids_is_activated_and_is_settled(api):
    scenario = load_scenario("sg-ready", devices=60)
    scenario = replace(scenario, pool=scenario.pool.model_copy(update={"bid_step_kw": 5}))
    link, path = ServiceLink(api, OPERATOR_KEY, scenario), "/v1/pools/sg-ready"
    remote = RemoteFleet(link, scenario, START_S, print)
    remote.brp.plays = False
    accept_prior(api, "sg-ready", new_pool(scenario, remote.fleet), START_S)
    speak_1_0 = link.device_ids[:40]
    for number, device in enumerate(link.device_ids[40:]):
        api.ok("PATCH", f"/v1/devices/{device}", {"sg_ready_version": "1.1" if number % 2 else None})
    sent = set()

    def run_until(minute):
        while remote.fleet.now_s <= START_S + 60 * minute:
            remote.step_on_manual_clock()
            for item in api.ok("GET", "/v1/schedules", pool="sg-ready")["items"]:
                for each in item["commands"]:
                    sent.add((item["device"] in speak_1_0, each["command"], each["state"], *each["contacts"]))

    def activate(id_, **fields):
        return api.ok("POST", "/v1/activations", {"id": id_, "pool": "sg-ready", **fields})["expected_kw"]

    run_until(115)
    bid = next(bid for bid in api.ok("GET", f"{path}/bids")["items"] if bid["start"] == at(120))
    assert bid["power_kw"] % 5 == 0
    asked = {name: bid[name] for name in ("direction", "power_kw", "start", "end")}
    assert activate("taken", bid=bid["id"], **asked) > 0
    run_until(130)
    # Far more than the pool can take, so that every device gets the strongest signal that it may.
    most_kw = 0.8 * remote.fleet.devices.rated_kw.sum()
    assert 0 < activate("more", direction="down", power_kw=most_kw, start=at(135), end=at(150)) < most_kw
    run_until(140)
    status = api.ok("GET", f"{path}/status")
    assert status["raised"] > 10 and status["online"] > 55 and status["mean_indoor_c"] is None
    assert {(False, "normal", 2, 0, 0), (False, "on", 3, 0, 1)} <= sent
    assert {is_1_0 for is_1_0, _, *wired in sent if wired == [4, 1, 1]} == {True}

    run_until(165)
    settled = api.ok("GET", f"{path}/settlement", **{"from": "2024-01-15", "to": "2024-01-16"})
    assert settled["requested_mwh"] == pytest.approx((bid["power_kw"] + most_kw) / 4000)
    assert 20 / 4000 < settled["delivered_mwh"] < settled["requested_mwh"]
    assert settled["regulating_eur"] > 0 and settled["settled_intervals"] == 11
