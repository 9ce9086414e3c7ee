"""Both broadcast controls, from an operator's setting to the gateways' schedules."""

import pytest

from app.backtest.scenario import load_scenario
from app.demo.link import ServiceLink
from app.demo.remote_fleet import RemoteFleet
from tests.support.pools import START_S, at
from tests.support.service import OPERATOR_KEY


@pytest.mark.parametrize(
    ("control", "command", "field"),
    [("switching", "switch_probability", "probability"), ("set-point", "setpoint_shift", "shift_k")],
)
def test_a_broadcast_reaches_the_gateways(api, control, command, field):
    scenario = load_scenario("water-heaters", devices=20)
    remote = RemoteFleet(ServiceLink(api, OPERATOR_KEY, scenario), scenario, START_S, print)
    remote.brp.plays = False
    api.ok("PATCH", "/v1/pools/water-heaters", {"settings": {"dispatcher": control}})
    for _ in range(5):
        remote.step_on_manual_clock()
    more = {"direction": "down", "power_kw": 60, "start": at(25), "end": at(60)}
    api.ok("POST", "/v1/activations", {"id": "more", "pool": "water-heaters", **more})
    for _ in range(3):
        remote.step_on_manual_clock()
    newest = [item["commands"][-1] for item in api.ok("GET", "/v1/schedules", pool="water-heaters")["items"]]
    values = [each[field] for each in newest if each["command"] == command]
    assert len(values) >= 18 and min(values) > 0
    assert (len(set(values)) == 1) == (control == "switching")
