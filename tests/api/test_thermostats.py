"""Where a relay home's own thermostat stands, from enrolment to the controller."""

from dataclasses import replace

import numpy as np
import pytest

from app.demo import wire
from app.store import devices
from tests.control.cases import make_pool
from tests.support.console import Visitor
from tests.support.pools import add_pool, problem

DEVICES = "/v1/pools/north/devices"


def set_points_c(api):
    with api.service.transaction() as db:
        return devices.active_arrays(db, "north")[1].set_point_c.tolist()


def test_it_is_enrolled_changed_and_cleared_and_reaches_the_controller(api):
    add_pool(api, devices=["top"])
    listed = [{"id": "own", "rated_kw": 4, "thermostat_c": 21.5}]
    assert [api.ok("POST", DEVICES, listed)["enrolled"] for _ in range(2)] == [1, 0]
    file = "Device ID;Rated power;Thermostat (°F)\nfiled;4;68\nblank;4;\n"
    assert api.post(DEVICES, content=file, headers={"Content-Type": "text/csv"}).status_code == 201
    assert [each["thermostat_c"] for each in api.ok("GET", DEVICES)["items"]] == [None, 21.5, 20.0, None]
    assert set_points_c(api) == [23.5, 21.5, 20.0, 23.5]
    assert api.ok("GET", "/v1/personal-data/own")["device"]["thermostat_c"] == 21.5

    for device in ("top", "own"):
        api.ok("PATCH", f"/v1/devices/{device}", {"comfort": {"max_c": 24.0}})
    assert api.ok("PATCH", "/v1/devices/filed", {"thermostat_c": None})["thermostat_c"] is None
    api.ok("PATCH", "/v1/devices/blank", {"thermostat_c": 25})
    assert set_points_c(api) == [24.0, 21.5, 23.5, 25.0]


def test_a_setting_that_makes_no_sense_is_refused(api):
    add_pool(api, kind="mixed", devices=[])
    for kind, thermostat_c, cause in (
        ("relay", 19, "never heats the home to its comfort floor of 19.5"),
        ("relay", 70, "impossible temperature"),
        ("sg-ready", 21, "only relay devices take it"),
        ("water-heater", 60, "give a tank's thermostat as comfort"),
    ):
        sent = [{"id": "a", "rated_kw": 4, "kind": kind, "thermostat_c": thermostat_c}]
        detail = problem(api.post(DEVICES, json=sent), 422)
        assert detail.startswith("[0].thermostat_c: ") and cause in detail
    api.ok("POST", DEVICES, [{"id": "a", "rated_kw": 4, "kind": "relay", "thermostat_c": 20}])
    assert "raise thermostat_c" in problem(api.patch("/v1/devices/a", json={"comfort": {"min_c": 21}}), 422)
    api.ok("PATCH", "/v1/devices/a", {"comfort": {"min_c": 21}, "thermostat_c": 21})


def test_the_console_shows_and_sets_it(api):
    add_pool(api)
    with Visitor(api) as visitor:
        assert "only ever held back" in visitor.after(
            visitor.act("thermostat", device="a", thermostat_c="21")
        )
        assert "comfort floor" in visitor.act("thermostat", device="a", thermostat_c="12").text
        assert set_points_c(api) == [21.0, 23.5]
        assert "top of its band" in visitor.after(visitor.act("thermostat", device="a", thermostat_c=""))


def test_a_simulated_fleet_enrols_its_thermostats(api):
    add_pool(api, devices=[])
    fleet = replace(make_pool(2).devices, thermostat_c=np.array([np.nan, 22.0]))
    api.ok("POST", DEVICES, wire.device_rows(["a", "b"], fleet))
    assert set_points_c(api) == pytest.approx([fleet.max_c[0], 22.0])
