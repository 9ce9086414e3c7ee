"""The mixed scenario: its fleet, its report, and the comparison with its pools apart."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from app.backtest import loop
from app.backtest.inputs import load_world
from app.backtest.report.files import write_reports
from app.backtest.results import Runs
from app.backtest.scenario import load_scenario
from app.core.errors import InvalidInputError
from validation.portfolio import apart

MIXED = load_scenario("mixed", devices=66)
MIXED = replace(
    MIXED,
    run=MIXED.run.model_copy(update={"days": 1, "warm_up_days": 1}),
    control_changes={"bids": False, "group_size": 1},
)


def test_each_kind_lives_and_reports_as_it_would_alone():
    fleets = [loop.new_fleet(each, 1_704_067_200, enrolled=True) for each in (MIXED, *apart(MIXED).values())]
    assert [len(fleet.devices) for fleet in fleets] == [66, 20, 6, 40]
    for _ in range(24):
        whole_kw, *own_kw = (fleet.step(2.0, 0.0).power_kw for fleet in fleets)
        assert_allclose(whole_kw, sum(own_kw))
        whole, *own = (fleet.arrivals() for fleet in fleets)
        for kind, alone in zip(apart(MIXED), own, strict=True):
            part = whole.take(fleets[0].devices.kind[whole.device] == kind)
            for name in ("time_s", "power_kw", "indoor_c", "tank_c"):
                assert_array_equal(getattr(part, name), getattr(alone, name))
    assert len(whole) > 30


@pytest.mark.parametrize("count", [1, 2, 7, 3284, 10_000])
def test_every_device_gets_a_kind(count):
    assert sum(own for _, own in MIXED.fleet.members(count).values()) == count


@pytest.mark.parametrize(
    ("fleet", "cause"),
    [
        ("[fleet]\nrelay_parts = 0\nsg_ready_parts = 0\nwater_heater_parts = 0", "cannot all be 0"),
        ("[fleet.relay]\nrated_kw = 4000", "fleet.relay.rated_kw"),
        ('[fleet]\npower_only = ["boiler"]', "fleet.power_only"),
    ],
)
def test_a_faulty_fleet_is_refused_by_name(tmp_path, fleet, cause):
    (path := tmp_path / "own.toml").write_text(f'[pool]\nkind = "mixed"\n{fleet}\n')
    with pytest.raises(InvalidInputError, match=cause):
        load_scenario(str(path))


def test_one_kind_s_discomfort_cannot_hide_behind_the_others(tmp_path):
    inputs = load_world(MIXED)
    baseline, run = loop.run_baseline(MIXED, inputs.world), loop.run_controlled(MIXED, inputs.world)
    assert not run.alerts

    def report_of(members):
        changed = replace(run, trace=replace(baseline, members=members))
        return write_reports(tmp_path, MIXED, inputs, Runs(baseline, changed, changed))

    assert report_of(baseline.members)["equal_comfort"]["holds"]
    pumps = baseline.members["sg-ready"]
    colder = replace(pumps, trace=replace(pumps.trace, indoor_c=pumps.trace.indoor_c - 0.2))
    report = report_of(baseline.members | {"sg-ready": colder})
    assert report["equal_comfort"]["indoor_difference_k"]["figure"] == pytest.approx(-0.2)
    assert not report["equal_comfort"]["holds"]
    assert [own["equal_comfort"]["holds"] for own in report["members"].values()] == [True, False, True]
    assert report["members"]["water-heater"]["baseline"]["mean_indoor_c"] is None
    assert np.isclose(
        sum(own["baseline"]["energy_mwh"] for own in report["members"].values()),
        report["baseline"]["energy_mwh"],
    )
    assert "SG-Ready: mean indoor temperature" in (tmp_path / "report.html").read_text()
