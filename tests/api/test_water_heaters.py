"""Pools of the kind `water-heater`, which have thermostats for comfort bands and need no weather."""

from dataclasses import replace

import numpy as np
import pytest

from app.backtest.loop import new_pool
from app.backtest.scenario import load_scenario
from app.demo.link import ServiceLink
from app.demo.remote_fleet import RemoteFleet
from tests.support.models import accept_prior
from tests.support.pools import DAY, HOUR, START_S, add_pool, at, problem
from tests.support.postgres import new_database
from tests.support.service import OPERATOR_KEY, running_service

DEVICES = "/v1/pools/tanks/devices"
ROOM = (19.5, 21.5, 23.5)


@pytest.fixture(scope="module")
def still(postgres_url):
    """A service whose clock no test moves."""
    with new_database(postgres_url) as url, running_service(url) as api:
        add_pool(api, "tanks", devices=[], kind="water-heater")
        add_pool(api, "rooms", devices=[])
        yield api


def band_of(api, device):
    return tuple(api.ok("GET", f"/v1/devices/{device}")["comfort"].values())


def heater(id_, **comfort):
    return {"id": id_, "rated_kw": 3, "comfort": comfort}


def test_a_thermostat_is_completed_from_any_part_of_it(still):
    rows = [heater("a", min_c=50, max_c=70), heater("b", target_c=70), heater("c", min_c=45)]
    rows += [heater("d", max_c=75), heater("e"), heater("f", target_c=21.5)]
    assert still.ok("POST", DEVICES, rows)["enrolled"] == still.ok("POST", DEVICES, rows)["unchanged"] == 6
    bands = [(50, 60, 70), (65, 70, 75), (45, 50, 55), (65, 70, 75), ROOM, ROOM]
    assert [band_of(still, id_) for id_ in "abcdef"] == bands
    still.ok("PATCH", "/v1/devices/a", {"comfort": {"max_c": 62}})
    still.ok("PATCH", "/v1/devices/e", {"comfort": {"max_c": 62}})
    assert [band_of(still, id_) for id_ in "ae"] == [(50, 60, 62), (52, 57, 62)]
    assert "thermostat" in problem(still.patch("/v1/devices/a", json={"comfort": {"min_c": 19}}), 422)


@pytest.mark.parametrize(
    ("pool", "comfort", "field", "cause"),
    [
        ("tanks", {"target_c": 140}, ".target_c", "thermostat"),
        ("tanks", {"max_c": 150}, ".max_c", "thermostat"),
        ("tanks", {"min_c": 19.5, "target_c": 21.5, "max_c": 65}, ".target_c", "thermostat"),
        ("tanks", {"min_c": 65, "max_c": 55}, "", "must rise"),
        ("rooms", {"min_c": 55, "target_c": 60, "max_c": 65}, ".target_c", "only a water heater"),
    ],
)
def test_an_impossible_band_is_refused(still, pool, comfort, field, cause):
    reply = still.post(f"/v1/pools/{pool}/devices", json=[heater("odd", **comfort)])
    assert cause in problem(reply, 422)
    assert reply.json()["field"] == f"[0].comfort{field}"


def test_a_file_gives_thermostats(still):
    file = "id;rated_kw;Thermostat min (°C);Set point (°F)\ng;2,5;52,5;140\nh;3;;140\ni;3;;\n"
    assert still.post(DEVICES, content=file).json() == {"enrolled": 3, "unchanged": 0}
    assert [band_of(still, id_) for id_ in "ghi"] == [(52.5, 60, 65), (55, 60, 65), ROOM]
    assert "line 5: min_c: 5 " in problem(still.post(DEVICES, content=file + "j;3;5;140"), 422)


def test_a_file_of_power_alone_is_enough_for_a_fit(still):
    add_pool(still, "past", devices=["p"], kind="water-heater")
    # It runs in the hour to 07:00 UTC, which is 7 to 8 in Denmark.
    rows = [f"p,{at(m)},{4 if at(m)[11:13] == '07' else 0.2}" for m in range(-21 * DAY, 1, HOUR)]
    reply = still.post("/v1/measurements", content="\n".join(["device,time,power_kw", *rows]))
    model = still.ok("GET", "/v1/pools/past/model")
    assert reply.json()["fits"]["past"].items() <= model["in_use"].items()
    demand_kw = model["parameters"]["demand_kw"]
    assert np.argmax(demand_kw[:24]) == 7
    assert np.mean(demand_kw) == pytest.approx((4 + 23 * 0.2) / 24, rel=0.1)
    daily = still.ok("POST", "/v1/pools/past/jobs/daily")
    assert daily["error"] is None and "weather" not in str(daily)


def test_a_pool_bids_is_activated_and_is_settled(api):
    scenario = load_scenario("water-heaters", devices=120)
    scenario = replace(scenario, pool=scenario.pool.model_copy(update={"bid_step_kw": 5}))
    link, path = ServiceLink(api, OPERATOR_KEY, scenario), "/v1/pools/water-heaters"
    remote = RemoteFleet(link, scenario, START_S, print)
    remote.brp.plays = False
    accept_prior(api, "water-heaters", new_pool(scenario, remote.fleet), START_S)
    untold, shifts_k = link.device_ids[:40], {True: set(), False: set()}
    for device in untold:
        api.ok("PATCH", f"/v1/devices/{device}", {"comfort": {"min_c": 19, "target_c": 21, "max_c": 23}})

    def run_until(minute):
        while remote.fleet.now_s <= START_S + 60 * minute:
            remote.step_on_manual_clock()
            for item in api.ok("GET", "/v1/schedules", pool="water-heaters")["items"]:
                for each in item["commands"]:
                    assert ("shift_k" in each) == (each["command"] == "setpoint_shift")
                    shifts_k[item["device"] in untold].add(each.get("shift_k", 0))

    def activate(id_, **fields):
        sent = {"id": id_, "pool": "water-heaters", **fields}
        return api.ok("POST", "/v1/activations", sent)["expected_kw"]

    run_until(115)
    bid = next(bid for bid in api.ok("GET", f"{path}/bids")["items"] if bid["start"] == at(120))
    asked = {name: bid[name] for name in ("direction", "power_kw", "start", "end")}
    assert activate("taken", bid=bid["id"], **asked) > 0
    run_until(130)
    most_kw = 0.8 * remote.fleet.devices.rated_kw.sum()
    assert 0 < activate("more", direction="down", power_kw=most_kw, start=at(135), end=at(150)) < most_kw
    run_until(140)
    status = api.ok("GET", f"{path}/status")
    assert status["raised"] > 10 and status["online"] > 110 and status["mean_indoor_c"] is None
    assert "weather" not in str(status["alerts"])
    assert min(shifts_k[True]) < max(shifts_k[True]) == 0 < max(shifts_k[False])

    run_until(165)
    settled = api.ok("GET", f"{path}/settlement", **{"from": "2024-01-15", "to": "2024-01-16"})
    assert settled["requested_mwh"] == pytest.approx((bid["power_kw"] + most_kw) / 4000)
    assert 20 / 4000 < settled["delivered_mwh"] < settled["requested_mwh"]
    assert settled["regulating_eur"] != 0 and settled["settled_intervals"] >= 11
