"""The service learns, tracks and saves on houses that are not its own."""

import os

import pytest

from tests.outside.driver import POOL, Driver, stamp
from tests.outside.plant import Plant, run_on_thermostats
from tests.outside.score import score
from tests.outside.sensors import LivedIn, clean_rows
from tests.outside.world import START_S, make_world

DAYS = 12
LEARNING_DAYS = 5
CLEAN_SAVING_PERCENT = 17.0  # what is saved on clean sensors, as the run on those checks
ON_REQUEST = pytest.mark.skipif(
    "HEATPOOL_TEST_LONG" not in os.environ, reason="set HEATPOOL_TEST_LONG to run it"
)


@pytest.mark.parametrize(
    "rows_of", [LivedIn(60), pytest.param(clean_rows, marks=ON_REQUEST)], ids=["lived-in", "clean"]
)
def test_the_service_runs_a_plant_that_it_has_never_seen(start_service, rows_of):
    api, world = start_service(start=stamp(START_S)), make_world(DAYS)
    plant = Plant(world, enrolled=True, protected=False)
    driver = Driver(api.ok, plant, rows_of)

    driver.run(DAYS)

    baseline, plan_kw = run_on_thermostats(world, DAYS), driver.plan_kw(DAYS)
    learned = score(baseline, plant, *plan_kw, first_day=LEARNING_DAYS)
    from_the_start = score(baseline, plant, *plan_kw, first_day=0)
    model = api.ok("GET", f"/v1/pools/{POOL}/model")
    settled = api.ok("GET", f"/v1/pools/{POOL}/settlement", **{"from": "2024-02-12", "to": "2024-02-23"})
    true_mwh = sum(period.power_kw for period in plant.periods[: 11 * 288]) / 12_000
    print(learned, from_the_start, f"settled {settled['energy_mwh']} MWh of {true_mwh}", sep="\n")

    assert model["in_use"] is not None
    first_accepted = next(fit for fit in reversed(model["fits"]) if fit["accepted"])
    assert first_accepted["holdout_rmse_k"] < first_accepted["in_use_rmse_k"]  # that of the prior
    # One pump is 6 % of this pool's mean power.
    assert learned.tracking_error_percent < 5
    assert learned.saving_percent > 0.85 * CLEAN_SAVING_PERCENT
    if rows_of is clean_rows:
        assert learned.saving_percent == pytest.approx(CLEAN_SAVING_PERCENT, abs=1.0)
    assert learned.saving_with_stored_heat_percent > 10
    assert settled["energy_mwh"] == pytest.approx(true_mwh, rel=0.01)
    assert api.ok("GET", f"/v1/pools/{POOL}/flags")["items"] == []
    for run in (learned, from_the_start):
        assert run.indoor_change_k >= -0.1
        assert run.discomfort_rise_kh_per_device_day <= 0.1
        assert run.starts_ratio <= 1.25
