"""The service learns, tracks and saves on houses that are not its own."""

import pytest

from tests.outside.driver import POOL, Driver, stamp
from tests.outside.plant import Plant, run_on_thermostats
from tests.outside.score import score
from tests.outside.sensors import LivedIn, clean_rows
from tests.outside.world import START_S, make_world

DAYS = 12
LEARNING_DAYS = 5
CLEAN_SAVING_PERCENT = 20.0  # the first test holds its saving under this, so that the two can run apart


def run_plant(start_service, rows_of):
    """Return the service, the plant, and its scores after the first days and from the start."""
    api, world = start_service(start=stamp(START_S)), make_world(DAYS)
    plant = Plant(world, enrolled=True, protected=False)
    driver = Driver(api.ok, plant, rows_of)
    driver.run(DAYS)
    baseline, plan_kw = run_on_thermostats(world, DAYS), driver.plan_kw(DAYS)
    scores = [score(baseline, plant, *plan_kw, first_day=day) for day in (LEARNING_DAYS, 0)]
    for each in scores:
        assert each.indoor_change_k >= -0.1
        assert each.discomfort_rise_kh_per_device_day <= 0.1
        assert each.starts_ratio <= 1.25
    return api, plant, *scores


def test_the_service_runs_a_plant_that_it_has_never_seen(start_service):
    api, _, learned, from_the_start = run_plant(start_service, clean_rows)
    model = api.ok("GET", f"/v1/pools/{POOL}/model")
    errors_k = [(fit["holdout_rmse_k"], fit["in_use_rmse_k"], fit["accepted"]) for fit in model["fits"]]
    print(learned, from_the_start, errors_k, model["parameters"], sep="\n")

    assert model["in_use"] is not None
    first_accepted = next(fit for fit in reversed(model["fits"]) if fit["accepted"])
    assert first_accepted["holdout_rmse_k"] < first_accepted["in_use_rmse_k"]  # that of the prior
    # One pump is 6 % of this pool's mean power.
    assert learned.tracking_error_percent < 5
    assert learned.saving_percent > 10
    assert learned.saving_with_stored_heat_percent > 10
    assert learned.saving_percent < CLEAN_SAVING_PERCENT


def test_it_saves_nearly_as_much_on_the_sensors_that_real_homes_have(start_service):
    api, plant, learned, _ = run_plant(start_service, LivedIn(60))
    settled = api.ok("GET", f"/v1/pools/{POOL}/settlement", **{"from": "2024-02-12", "to": "2024-02-23"})
    true_mwh = sum(period.power_kw for period in plant.periods[: 11 * 288]) / 12_000
    print(learned, f"settled {settled['energy_mwh']} MWh of {true_mwh}", sep="\n")

    assert learned.saving_percent > 0.85 * CLEAN_SAVING_PERCENT
    assert settled["energy_mwh"] == pytest.approx(true_mwh, rel=0.01)
    assert api.ok("GET", f"/v1/pools/{POOL}/flags")["items"] == []
