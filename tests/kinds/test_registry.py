"""A kind that the product has never heard of works everywhere after one call."""

import ast
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import app
from app.backtest import loop
from app.backtest.inputs import load_world
from app.backtest.report.files import write_reports
from app.backtest.results import Runs
from app.backtest.scenario import load_scenario
from app.control import controller
from app.core.devices import Command
from app.core.errors import InvalidInputError
from app.fleet.kinds import MixedFleetSettings
from app.kinds.mixed import members
from app.kinds.registry import DEVICE_KINDS, KINDS
from app.store import rollups
from tests.control.cases import make_pool
from tests.kinds.toy import TOY, ToyChannel
from tests.test_same_commands import run_both

SCENARIO = """
[pool]
id = "toys"
kind = "toy"
devices = 30
[run]
days = 2
warm_up_days = 2
[control]
group_size = 2
"""


@pytest.fixture
def toys(register, tmp_path):
    register(TOY)
    (tmp_path / "toys.toml").write_text(SCENARIO)
    return load_scenario(str(tmp_path / "toys.toml"))


def test_it_runs_in_the_back_test(toys, tmp_path):
    inputs = load_world(toys)
    run = loop.run_controlled(toys, inputs.world)
    write_reports(tmp_path, toys, inputs, Runs(loop.run_baseline(toys, inputs.world), run, run))
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["kind"], report["alerts"]) == ("toy", [])
    assert np.corrcoef(run.reference_kw, run.trace.power_kw)[0, 1] > 0.7
    assert (
        np.corrcoef(run.purchased_kw, inputs.world.prices_eur_mwh.window(*span_s(inputs.world)))[0, 1] < -0.3
    )


def span_s(world):
    return world.start_s, world.end_s


def test_it_runs_in_the_service(toys, start_service):
    api, _, sent = run_both(start_service, toys, hours=4, learned=True)
    assert {command for _, command in sent} == {Command.BLOCK, Command.RELEASE}
    assert api.ok("GET", "/v1/pools/toys/status")["online"] == 30


def test_it_runs_in_a_mixed_pool_with_columns_and_commands_of_its_own(toys, start_service, monkeypatch):
    fleet = MixedFleetSettings()
    hardware = {
        "relay": (fleet.relay, 20),
        "water-heater": (fleet.water_heater, 40),
        "toy": (fleet.relay, 30),
    }
    monkeypatch.setattr(MixedFleetSettings, "members", lambda *_: hardware)
    scenario = replace(load_scenario("mixed", devices=90), control_changes={"group_size": 2})
    api, driver, _ = run_both(start_service, scenario, hours=4, learned=True)
    with api.service.transaction() as db:
        stored = rollups.read(db, "mixed", driver.history.start_s, driver.history.end_s)
    assert_array_equal(stored.sums, driver.history.sums)
    (toy,) = (member for member in driver.pool.members if member.kind == "toy")
    blocked_h = members.history_of(DEVICE_KINDS, toy, stored).sums[:, ToyChannel.BLOCKED_H]
    assert blocked_h.sum() > 1
    assert_array_equal(blocked_h, stored.sums[:, -1])
    schedules = api.ok("GET", "/v1/schedules", pool="mixed")["items"]
    assert "block" in {sent["command"] for each in schedules[60:] for sent in each["commands"]}


@pytest.mark.parametrize("unlisted", ["toy", ""])
def test_a_mixed_pool_refuses_a_kind_that_is_not_registered(unlisted):
    pool = make_pool(2)
    pool = replace(pool, kind="mixed", devices=replace(pool.devices, kind=np.array(["relay", unlisted])))
    with pytest.raises(InvalidInputError, match=f"'{unlisted}' is not a kind that this release controls"):
        controller.new_memory(pool)


def test_a_name_is_registered_once(register):
    with pytest.raises(ValueError, match="already a kind named 'relay'"):
        register(replace(TOY, name="relay"))


def test_no_kind_is_named_outside_its_folder_and_the_registries():
    root, found = Path(app.__file__).parent, []
    for path in sorted({*root.rglob("*.py")} - {root / "kinds/registry.py", root / "fleet/kinds.py"}):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        imported = [
            f"{node.module}.{each.name}."
            for node in nodes
            if isinstance(node, ast.ImportFrom)
            for each in node.names
        ]
        for name in KINDS:
            folder = name.replace("-", "_")
            is_imported = any(module.startswith(f"app.kinds.{folder}.") for module in imported)
            if (name in texts or is_imported) and root / "kinds" / folder not in path.parents:
                found.append(f"{path.relative_to(root)} names {name}")
    assert found == []
