"""Re-solving the kept heating programme, against rebuilding it with Pyomo and solving that.

    python benchmarks/resolve.py [--problems N]

The problems are those that the controller meets hour by hour in a simulated winter.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs

from app.backtest.inputs import load_world
from app.backtest.loop import run_controlled
from app.backtest.scenario import load_scenario
from app.core.series import Series
from app.kinds.relay.programme import HeatingProblem

TARGET_RATIO = 10
LIMIT_S = 20.0


def met_problems(count: int, *, quarter_hourly: bool) -> list[HeatingProblem]:
    scenario = load_scenario("heat-pumps", devices=100)
    days = {"days": count // 24 + 1, "warm_up_days": 2}
    scenario = replace(scenario, run=scenario.run.model_copy(update=days))
    world = load_world(scenario).world
    if quarter_hourly:
        hourly = world.prices_eur_mwh
        within_hour_eur_mwh = np.random.default_rng(1).normal(0, 5, len(hourly.values))
        world = replace(world, prices_eur_mwh=Series(hourly.start_s, hourly.values + within_hour_eur_mwh))
    with mock.patch.object(
        HeatingProblem, "solve", autospec=True, side_effect=HeatingProblem.solve
    ) as solves:
        run_controlled(scenario, world)
    cold = [call.args[0] for call in solves.call_args_list if call.args[2] is None]
    return cold[-count:]


def kept_cost(problem: HeatingProblem) -> float:
    return problem.solve(LIMIT_S).cost


def rebuilt_cost(problem: HeatingProblem) -> float:
    problem.build(model := pyo.ConcreteModel())
    for name, values in problem.parameters().items():
        by_index = dict(enumerate(np.asarray(values).tolist())) if np.ndim(values) else float(values)
        model.component(name).store_values(by_index)
    Highs().solve(model, time_limit=LIMIT_S)
    return float(pyo.value(model.cost) + problem.activation_cost)


def timed(solve: Callable[[HeatingProblem], float], problem: HeatingProblem) -> tuple[float, float]:
    """Return the processor time in ms, and the cost."""
    started_s = time.process_time()
    cost = solve(problem)
    return 1000 * (time.process_time() - started_s), cost


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the kept programme against a rebuilt one.")
    parser.add_argument("--problems", type=int, default=48, help="consecutive plans for each horizon")
    count = parser.parse_args().problems
    print(
        f"{'horizon':<15}{'steps':>6}{'kept ms':>10}{'rebuilt ms':>12}{'ratio':>8}  (target {TARGET_RATIO})"
    )
    for name, quarter_hourly in (("hourly", False), ("quarter-hourly", True)):
        problems = met_problems(count, quarter_hourly=quarter_hourly)
        rebuilt_cost(problems[0])  # leaves Pyomo's lazy imports out of the timing
        # Taking turns gives both the same share of whatever else the machine does.
        results = np.array([(*timed(kept_cost, each), *timed(rebuilt_cost, each)) for each in problems])
        if not np.allclose(results[:, 1], results[:, 3], rtol=1e-6, atol=1e-6):
            raise SystemExit(f"the {name} optima differ")
        kept_ms, _, rebuilt_ms, _ = results.mean(axis=0)
        steps = len(problems[0].step_h)
        print(f"{name:<15}{steps:>6}{kept_ms:>10.1f}{rebuilt_ms:>12.1f}{rebuilt_ms / kept_ms:>8.1f}")


if __name__ == "__main__":
    main()
