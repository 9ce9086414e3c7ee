"""Nothing that a release offered is gone. The metrics need a service at work: see test_next_hours.py."""

import pytest

from tests.release import reports
from tests.release.compare import assert_none, broken_routes, missing_names, narrowed_inputs
from tests.release.offered import offered
from tests.release.stored import recorded

# Only for rows without power, which version 1 rejected.
NO_POWER = {
    "GET /v1/devices/{}/measurements 200.items[].power_kw may now be null",
    "GET /v1/devices/{}/days 200.items[].mean_power_kw may now be null",
    "GET /v1/devices/{}/days 200.items[].max_power_kw may now be null",
    "GET /v1/devices/{} 200.latest.power_kw may now be null",
}


@pytest.fixture(scope="module")
def today():
    return offered()


def test_every_route_takes_and_gives_what_it_did(release, today):
    assert_none(
        sorted(set(broken_routes(recorded(release, "offered")["openapi"], today["openapi"])) - NO_POWER)
    )


@pytest.mark.parametrize("part", ["commands", "settings"])
def test_every_flag_setting_and_scenario_key_takes_what_it_did(release, today, part):
    assert_none(narrowed_inputs(recorded(release, "offered")[part], today[part]))


def test_a_report_has_every_key_and_column_that_it_had(release, heatpool, tmp_path, kind):
    backtest = heatpool(*reports.backtest_arguments(tmp_path, kind))
    assert backtest.finish() == 0, backtest.output
    assert_none(missing_names(recorded(release, "offered")["reports"][kind], reports.written(tmp_path)))
