"""The service learns, tracks and saves on houses that are not its own."""

from tests.outside.driver import POOL, Driver, stamp
from tests.outside.plant import Plant, run_on_thermostats
from tests.outside.score import score
from tests.outside.world import START_S, make_world

DAYS = 12
LEARNING_DAYS = 5


def test_the_service_runs_a_plant_that_it_has_never_seen(start_service):
    api = start_service(start=stamp(START_S))
    world = make_world(DAYS)
    plant = Plant(world, enrolled=True)
    driver = Driver(api.ok, plant)

    driver.run(DAYS)

    baseline, plan_kw = run_on_thermostats(world, DAYS), driver.plan_kw(DAYS)
    learned = score(baseline, plant, *plan_kw, first_day=LEARNING_DAYS)
    from_the_start = score(baseline, plant, *plan_kw, first_day=0)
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
    for run in (learned, from_the_start):
        assert run.indoor_change_k >= -0.1
        assert run.discomfort_rise_kh_per_device_day <= 0.1
        assert run.starts_ratio <= 1.25
