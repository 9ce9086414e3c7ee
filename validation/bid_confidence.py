"""What `bid_confidence` does to the size of a relay pool's bids, and to how often they are delivered.

python -m validation.bid_confidence [--houses N] [--days N] [--confidence P ...]
"""

import argparse
from dataclasses import replace

import numpy as np

from app.backtest.inputs import load_world
from app.backtest.loop import run_controlled
from app.backtest.scenario import load_scenario
from app.backtest.synthetic import generate_regulating

MET_SHARE = 0.9  # of what was activated in a quarter-hour


def main() -> None:
    parser = argparse.ArgumentParser(description="Back-test regulating bids at several confidences.")
    parser.add_argument("--houses", type=int, default=500)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--confidence", type=float, nargs="+", default=[0.5, 0.95, 0.999])
    asked = parser.parse_args()
    scenario = load_scenario("heat-pumps", devices=asked.houses)
    scenario = replace(
        scenario,
        pool=scenario.pool.model_copy(update={"bid_step_kw": asked.houses / 10}),
        run=scenario.run.model_copy(update={"days": asked.days, "warm_up_days": 5}),
    )
    world = load_world(scenario).world
    regulating = generate_regulating(scenario.run.seed, scenario.pool.zone, world.start_s, world.end_s)
    world = replace(world, regulating=regulating)
    print("confidence  up kW  down kW  activated quarters  met  energy delivered")
    for confidence in asked.confidence:
        run = run_controlled(replace(scenario, control_changes={"bid_confidence": confidence}), world)
        asked_kw = run.down_kw - run.up_kw
        active = asked_kw != 0
        shares = ((run.trace.power_kw - run.reference_kw)[active] / asked_kw[active]).clip(0, 1)
        delivered_share = np.average(shares, weights=np.abs(asked_kw[active]))
        print(
            f"{confidence:>10}{run.offered_up_kw.mean():>7.0f}{run.offered_down_kw.mean():>9.0f}"
            f"{active.sum():>16}{np.mean(shares >= MET_SHARE):>9.1%}{delivered_share:>12.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
