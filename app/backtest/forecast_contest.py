"""Compares price forecasts: their error, and what an order made from each loses against a perfect one.

Each day the controller's own problem is solved again for each forecast. The true prices are used here to
judge orders, never to make the one that is placed.
"""

from collections import defaultdict
from copy import deepcopy

import numpy as np

from app.backtest.results import ForecastScore, World
from app.control import orders
from app.core.arrays import Floats
from app.core.errors import SolveError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Situation
from app.core.timegrid import DAY_S, QUARTER_S
from app.core.trades import Order
from app.market import auction


class ForecastContest:
    def __init__(self, world: World) -> None:
        self._world = world
        self._errors: dict[str, list[Floats]] = defaultdict(list)
        self._left_eur: dict[str, float] = defaultdict(float)

    def hold(self, pool: Pool, memory: Memory, situation: Situation, order: Order, now_s: int) -> None:
        """Score the forecasts on one order's day. A day without a week of earlier prices is skipped."""
        world, start_s, end_s = self._world, order.start_s, order.end_s
        known = situation.prices_eur_mwh
        naive = {
            # On a 25-hour day, the last hour's "yesterday" is not yet known.
            "yesterday": np.resize(known.window(start_s - DAY_S, start_s), (end_s - start_s) // QUARTER_S),
            "last_week": known.window(start_s - 7 * DAY_S, end_s - 7 * DAY_S),
        }
        # The run's days are local, so the first or the last order may reach an hour beyond its prices.
        true_eur_mwh, noon_s = world.prices_eur_mwh.window(start_s, end_s), (start_s + end_s) // 2
        if not world.start_s <= noon_s < world.end_s or np.isnan([true_eur_mwh, *naive.values()]).any():
            return
        own_memory = Memory(memory.devices, deepcopy(memory.pool))
        problem = orders.problem_before_buying(pool, own_memory, situation, start_s, now_s)
        horizon = problem.outlook.horizon
        in_day = horizon.steps_touching(start_s, end_s)
        learned_eur_mwh = horizon.series(problem.outlook.spot_eur_mwh).window(start_s, end_s)
        forecasts = {"true": true_eur_mwh, "learned": learned_eur_mwh} | naive
        day = slice((start_s - horizon.start_s) // QUARTER_S, (end_s - horizon.start_s) // QUARTER_S)

        def shift(forecast_eur_mwh: Floats) -> Floats:
            by_quarter = np.zeros(int(horizon.quarters.sum()))
            by_quarter[day] = forecast_eur_mwh - learned_eur_mwh
            return horizon.mean(by_quarter)

        try:
            singles = orders.valued_profiles(
                pool, problem, in_day, [shift(each) for each in forecasts.values()]
            )
        except SolveError:
            return
        cost_eur = {
            name: profile.net_cost_eur(true_eur_mwh) for name, profile in zip(forecasts, singles, strict=True)
        }
        if len(order.blocks) > 1 and (block := auction.clear(order, true_eur_mwh)) is not None:
            # The group's first block is the learned forecast's, and limits differ as worths do.
            first, taken = (each.welfare_eur(true_eur_mwh) for each in (order.blocks[0], order.blocks[block]))
            cost_eur["learned_group"] = cost_eur["learned"] + first - taken
        else:
            cost_eur["learned_group"] = cost_eur["learned"]
        for name, forecast_eur_mwh in (forecasts | {"learned_group": learned_eur_mwh}).items():
            if name != "true":
                self._errors[name].append(forecast_eur_mwh - true_eur_mwh)
                self._left_eur[name] += cost_eur[name] - cost_eur["true"]

    def scores(self) -> dict[str, ForecastScore]:
        errors = {name: np.concatenate(days) for name, days in self._errors.items()}
        return {
            name: ForecastScore(
                float(np.abs(error).mean()), float(np.sqrt(np.mean(error**2))), self._left_eur[name]
            )
            for name, error in errors.items()
        }
