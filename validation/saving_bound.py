"""The most that any controller could save day-ahead on the `heat-pumps` fleet, and what limits it.

    python validation/saving_bound.py OUT_DIR

One linear programme moves the baseline's load over a back-test's whole period, knowing every price. The pool
is Biegel's eq. 5 with no spread between houses, no dispatch and no imbalance. Each row lifts one more limit.
"""

import argparse
import csv
import json
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from app.core.arrays import Floats

# The mean house, as the controller's fits find it in the heating season.
TIME_CONSTANT_H, RESISTANCE_K_KW, COP_SLOPE_PER_K = 31.0, 13.5, 0.022
MAX_POWER_KW, MAX_POWER_OUTDOOR_KW_K, MAX_POWER_INDOOR_KW_K = 2.4, 0.125, 0.4
RATED_KW, TARGET_C, REFERENCE_OUTDOOR_C = 4.0, 21.5, 5.0
# The controlled pool's extra energy in winter is this share of what it moves, lost to a lower COP.
COP_LOSS = 0.1
FLOOR_KW = 0.1  # hot water and standby
MONTHLY_KH = 0.3 * 720  # The rule of equal comfort allows 0.3 K over a month of 720 hours.


def hourly_columns(out: Path) -> dict[str, Floats]:
    with (out / "intervals.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = ("price_eur_mwh", "outdoor_c", "baseline_kw", "baseline_indoor_c")
    columns = {
        name: np.array([float(row[name]) for row in rows]).reshape(-1, 4).mean(axis=1) for name in names
    }
    columns["baseline_kw"] /= json.loads((out / "report.json").read_text(encoding="utf-8"))["devices"]
    return columns


def best_saving_percent(columns: dict[str, Floats], band_k: float, loss: float, *, curves: bool) -> float:
    """Solve for the power added, the power shed, the change in temperature and its running sum."""
    price, baseline_kw = columns["price_eur_mwh"], columns["baseline_kw"]
    hours, warmth_k = len(price), columns["outdoor_c"] - REFERENCE_OUTDOOR_C
    retention = np.exp(-1 / TIME_CONSTANT_H)
    heating = sparse.diags((1 - retention) * RESISTANCE_K_KW * np.exp(COP_SLOPE_PER_K * warmth_k))
    now, before = sparse.eye(hours), sparse.eye(hours, k=-1)
    balance = sparse.bmat(
        [[-(1 - loss) * heating, heating, now - retention * before, None], [None, None, -now, now - before]]
    )
    max_power_kw = (
        np.minimum(MAX_POWER_KW - MAX_POWER_OUTDOOR_KW_K * warmth_k, RATED_KW) if curves else RATED_KW
    )
    max_power = sparse.hstack([now, 0 * now, curves * MAX_POWER_INDOOR_KW_K * now, 0 * now])
    floating_k = columns["baseline_indoor_c"] - TARGET_C
    bounds = [(0.0, np.inf)] * hours + [(0.0, max(kw - FLOOR_KW, 0.0)) for kw in baseline_kw]
    bounds += [(min(-band_k - above_k, 0.0), max(band_k - above_k, 0.0)) for above_k in floating_k]
    bounds += [(-MONTHLY_KH, MONTHLY_KH)] * (hours - 1) + [(0.0, MONTHLY_KH)]
    cost = np.concatenate([price, -price, np.zeros(2 * hours)])
    result = linprog(
        cost, max_power, np.maximum(max_power_kw - baseline_kw, 0.0), balance, np.zeros(2 * hours), bounds
    )
    return float(-100 * result.fun / (price @ baseline_kw))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path, help="the folder of a back-test of heat-pumps")
    columns = hourly_columns(parser.parse_args().out)
    for label, band_k, loss, curves in (
        ("the mean within 1.5 K of the target", 1.5, COP_LOSS, True),
        ("every house at the very edge of its band", 2.0, COP_LOSS, True),
        ("and no COP lost by heating harder", 2.0, 0.0, True),
        ("and rated power whatever the heating curve", 2.0, 0.0, False),
    ):
        print(f"{label:45}{best_saving_percent(columns, band_k, loss, curves=curves):6.1f} %")


if __name__ == "__main__":
    main()
