"""The houses' thermal models of Albano et al. 2022, on three real buildings and on simulated houses.

python -m validation.albano_2022 DATA, where DATA holds the folders `devices` and `market`.
"""

import argparse
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.core.timegrid import DAY_S
from app.feeds.files.homes.house import parse_house
from app.feeds.files.homes.house_columns import NamedColumns
from app.learning.house.building import fit_building, on_grid
from app.learning.house.fit import fit_houses
from app.learning.house.metering import STEP_S
from app.learning.house.model import LOSS
from app.learning.house.nightly import CHANGED_K, WINDOW_S, last_day_error_k
from validation.houses_in_the_loop import Lived, live

BUILDINGS = ("armadillo_data_H2.csv", "darkgreybox_demo_data.csv", "flexhouse_inputPRBS1.csv")
FIRST_DAYS = (date(2024, 1, 8), date(2024, 3, 11), date(2024, 10, 21))
DAYS = WINDOW_S // DAY_S + 1  # The last day is the one that the nightly check would judge.


def print_buildings(folder: Path) -> None:
    print("| building | states | heat loss, kW/K | time constant, h | held out, K | one state, K |")
    print("|---|---|---|---|---|---|")
    for name in BUILDINGS:
        read = parse_house((folder / name).read_bytes(), NamedColumns())
        record = on_grid(read.time_s, read.indoor_c, read.outdoor_c, read.heat_kw, read.solar_w_m2)
        best, simple = fit_building(*record), fit_building(*record, orders=[1])
        print(
            f"| {name} | {best.rooms.states[0]} | {best.heat_loss_kw_k[0]:.3g}"
            f" | {best.time_constant_h[0]:.0f} | {best.holdout_rmse_k:.2f} | {simple.holdout_rmse_k:.2f} |"
        )


def recovered(lived: Lived) -> dict[str, float]:
    """Return how well the fits find the houses' heat loss. An unidentified house counts as a miss."""
    steps, true_kw_k = WINDOW_S // STEP_S, lived.heat_loss_kw_k
    electric = lived.series.take(slice(None), 0, steps)
    metered = replace(electric, heat_kw=lived.metered_heat_kw[:, :steps])
    by_meter, by_power = fit_houses(metered), fit_houses(electric)
    known = ~np.isnan(electric.heat_kw)
    cop_error = electric.heat_kw.sum(axis=1, where=known) / metered.heat_kw.sum(axis=1, where=known)
    shares = {
        name: models.identified & (np.abs(models.heat_loss_kw_k / scale / true_kw_k - 1) < 0.1)
        for name, models, scale in (
            ("heat meter", by_meter, 1.0),
            ("power, each pump's mean COP known", by_power, cop_error),
            ("power, assumed COP", by_power, 1.0),
        )
    }
    miss = np.log(by_meter.heat_loss_kw_k / true_kw_k)
    shares["heat meter, truth in the 95 % interval"] = miss**2 < 1.96**2 * by_meter.covariance[:, LOSS, LOSS]
    shares["flagged"] = lived.flagged | (last_day_error_k(by_power, lived.series) > CHANGED_K)
    percents = {f"{name}, %": 100 * float(each.mean()) for name, each in shares.items()}
    percents["spread of the assumed COP's error, %"] = 100 * float(cop_error.std())
    excess = 100 * (by_power.heat_loss_kw_k / cop_error / true_kw_k - 1)
    for name, rows in ("air", lived.houses.air_source), ("brine", ~lived.houses.air_source):
        percents[f"mean error with the mean COP known, {name} pumps, %"] = float(excess[rows].mean())
    return percents


def main() -> None:
    parser = argparse.ArgumentParser(description="Validate the houses' thermal models.")
    parser.add_argument("data", type=Path)
    parser.add_argument("--houses", type=int, default=200)
    options = parser.parse_args()
    print_buildings(options.data / "devices")
    files = {kind: [options.data / "market" / f"dk1-2024-{kind}.csv"] for kind in ("prices", "weather")}
    results = []
    for seed, day in enumerate(FIRST_DAYS, 1):
        scenario = load_scenario("heat-pumps", devices=options.houses, seed=seed)
        inputs = load_world(
            scenario,
            prices=files["prices"],
            weather=files["weather"],
            first_day=day,
            end_day=day + timedelta(DAYS + 1),
        )
        world = replace(inputs.world, end_s=inputs.world.start_s + DAYS * DAY_S)
        results.append(recovered(live(scenario, world)))
    print(f"\n| three weeks from | {' | '.join(map(str, FIRST_DAYS))} |\n|---|{'---|' * len(FIRST_DAYS)}")
    for name in results[0]:
        print(f"| {name} | {' | '.join(f'{each[name]:.1f}' for each in results)} |")


if __name__ == "__main__":
    main()
