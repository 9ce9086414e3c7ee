from dataclasses import replace

import pytest

from app.backtest.inputs import load_world
from app.backtest.loop import run_controlled
from app.backtest.scenario import load_scenario


def test_the_metered_energy_is_within_a_percent_of_the_truth_with_real_meters():
    scenario = load_scenario("heat-pumps", devices=30)
    habits = dict.fromkeys(("counter_share", "quarter_hour_share", "negative_standby_share"), 1 / 3)
    scenario = replace(
        scenario,
        gateway=scenario.gateway.model_copy(update=habits | {"counter_resets_per_year": 100}),
        run=scenario.run.model_copy(update={"days": 2, "warm_up_days": 1}),
    )
    run = run_controlled(scenario, load_world(scenario).world)
    # The last quarter-hour's readings are still on their way.
    assert run.metered_kw[:-1].sum() == pytest.approx(run.trace.power_kw[:-1].sum(), rel=0.01)
