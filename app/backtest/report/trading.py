"""The market's part of report.json: regulating power, orders and price forecasts."""

from dataclasses import asdict
from typing import Any

import numpy as np

from app.backtest.report.ledger import Ledger, percent
from app.backtest.results import ControlledRun
from app.core.arrays import Floats
from app.core.trades import Direction
from app.market import regulating
from app.market.settlement import MWH_PER_KW_QUARTER


def regulating_figures(run: ControlledRun) -> dict[str, Any]:
    def delivered_kw(direction: Direction, requested_kw: Floats) -> Floats:
        return regulating.delivered_kw(
            activated_kw=direction.sign * requested_kw,
            scheduled_kw=np.nan_to_num(run.reference_kw),
            measured_kw=run.trace.power_kw,
        )

    up = np.array([run.offered_up_kw, run.up_kw, delivered_kw(Direction.UP, run.up_kw)])
    down = np.array([run.offered_down_kw, run.down_kw, delivered_kw(Direction.DOWN, run.down_kw)])
    return {
        "activations": run.activations,
        **_volumes(*(up + down)),
        "up": _volumes(*up),
        "down": _volumes(*down),
        "no_bids_reason": run.no_bids_reason,
    }


def _volumes(offered_kw: Floats, requested_kw: Floats, delivered_kw: Floats) -> dict[str, float]:
    return {
        "offered_mwh": offered_kw.sum() * MWH_PER_KW_QUARTER,
        "requested_mwh": requested_kw.sum() * MWH_PER_KW_QUARTER,
        "delivered_mwh": delivered_kw.sum() * MWH_PER_KW_QUARTER,
        "delivered_percent": percent(delivered_kw.sum(), requested_kw.sum()) or 0.0,
    }


def savings_sources(ledger: Ledger) -> dict[str, float | None]:
    """Split the saving into what the pool saves without bids, and what bidding adds, rebound included."""
    baseline_eur, without_bids_eur = ledger.baseline.cost_eur.sum(), ledger.day_ahead_only.cost_eur.sum()
    day_ahead_eur = baseline_eur - without_bids_eur
    regulating_eur = without_bids_eur - ledger.controlled.cost_eur.sum()
    return {
        "day_ahead_eur": day_ahead_eur,
        "day_ahead_percent": percent(day_ahead_eur, baseline_eur),
        "regulating_eur": regulating_eur,
        "regulating_percent": percent(regulating_eur, baseline_eur),
    }


def forecast_figures(ledger: Ledger) -> dict[str, dict[str, float | None]]:
    baseline_eur = ledger.baseline.cost_eur.sum()
    return {
        name: asdict(score) | {"money_left_points": percent(score.money_left_eur, baseline_eur)}
        for name, score in ledger.runs.controlled.forecasts.items()
    }
