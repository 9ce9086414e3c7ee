"""The relay kind's model and planning problem: from the roll-up to the mean house's programme."""

from dataclasses import dataclass, replace

import numpy as np

from app.control.outlook import Outlook, conditions_between
from app.control.records import DAILY_SPAN, HOURLY_SPAN, Fit, ModelParameters, Situation
from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.timegrid import QUARTER_H, QUARTER_S, SLOT_S, floor_s
from app.dispatch import relay
from app.learning import comfort, pool_fit, power_limits
from app.learning.pool_history import Conditions, pool_history
from app.learning.pool_model import PoolModel
from app.planning.thermal import Dynamics, HeatingProblem, plan_heating

_LEAST_HISTORY_H = 20
_MOST_HELD_OUT_H = 48
_TOP_RESERVE_SHARE = 0.7  # of the reserve at the floor
_DISTURBANCE_KEPT, _DISTURBANCE_FADE_H = 0.7, 48.0


def new_memory(pool: Pool) -> Memory:
    memory = relay.new_memory(pool)
    memory.pool.update(comfort.new_account() | power_limits.new_evidence())
    memory.pool["counted_s"] = np.zeros((), np.int64)
    return memory


def _mean_rated_kw(pool: Pool) -> float:
    return pool.rated_kw / len(pool.devices)


def prior_model(pool: Pool) -> ModelParameters:
    return PoolModel.prior(_mean_rated_kw(pool)).to_json()


def _model_in_use(pool: Pool, situation: Situation) -> PoolModel:
    return replace(PoolModel.prior(_mean_rated_kw(pool)), **(situation.model or {}))


def fit(pool: Pool, situation: Situation, now_s: int) -> Fit | None:
    """Fit on all but the newest days, and test on those."""
    start_s, end_s = DAILY_SPAN.around(now_s)[0], floor_s(now_s, QUARTER_S) - QUARTER_S
    sums = situation.history.window(start_s, end_s)
    history = pool_history(sums, _mean_rated_kw(pool))
    recorded = ~np.isnan(history.indoor_k + situation.weather.temperature_c.window(start_s, end_s))
    history.power_kw[~recorded] = np.nan
    quarters = np.flatnonzero(recorded)
    if len(quarters) * QUARTER_H < _LEAST_HISTORY_H:
        return None
    split = quarters[-min(len(quarters) // 3, int(_MOST_HELD_OUT_H / QUARTER_H))]
    training = pool_fit.predictions(history, 0, split, every=7)
    tests = pool_fit.predictions(history, split, len(sums), every=2)
    if len(training) == 0 or len(tests) == 0:
        return None

    prior, in_use = PoolModel.prior(_mean_rated_kw(pool)), _model_in_use(pool, situation)
    data = (
        history,
        conditions_between(pool.zone, situation.weather, start_s, end_s),
        float(pool.devices.target_c.mean()),
    )
    model = pool_fit.fit_dynamics(prior, in_use, *data, training)
    holdout_rmse_k, in_use_rmse_k = (
        pool_fit.rmse_k(model, *data, tests),
        pool_fit.rmse_k(in_use, *data, tests),
    )
    return Fit(
        parameters=model.to_json(),
        holdout_rmse_k=holdout_rmse_k,
        in_use_rmse_k=in_use_rmse_k,
        hours=int(len(quarters) * QUARTER_H),
        accepted=holdout_rmse_k < in_use_rmse_k,
    )


@dataclass(frozen=True)
class _Present:
    """The mean house when the plan begins, and what it will meet."""

    slow_k: float
    fast_k: float
    disturbance_k: float  # R w of eq. 5: what the model missed over the last day
    ahead: Conditions


def _estimate_present(
    pool: Pool, memory: Memory, situation: Situation, outlook: Outlook, now_s: int
) -> _Present:
    """Bring the state up to the plan's start, and count the quarter-hours that have finished since last time."""
    model, horizon, target_c = (
        _model_in_use(pool, situation),
        outlook.horizon,
        float(pool.devices.target_c.mean()),
    )
    start_s = HOURLY_SPAN.around(now_s)[0]
    past = (horizon.start_s - start_s) // QUARTER_S
    conditions = conditions_between(pool.zone, situation.weather, start_s, horizon.end_s)
    history = pool_history(situation.history.window(start_s, horizon.start_s), _mean_rated_kw(pool))

    # Until its readings come, a quarter-hour is taken to have followed the reference.
    planned_kw = situation.reference_kw.window(start_s, horizon.start_s) / len(pool.devices)
    heating_kw = np.where(np.isnan(history.heating_kw), planned_kw, history.heating_kw)
    slow_k, fast_k = model.respond(np.append(heating_kw, np.nan), conditions.cut(slice(past + 1)), target_c)
    missed_k = history.indoor_k - slow_k[:past] - fast_k[:past]
    known = np.flatnonzero(~np.isnan(missed_k))
    present_fast_k, present_slow_k, disturbance_k = float(fast_k[-2:].mean()), 0.0, 0.0
    if len(known):
        retention = np.exp(-QUARTER_H / model.time_constant_h)
        newest, day_before = known[-1], known[known >= known[-1] - 96][0]
        present_slow_k = slow_k[-2:].mean() + missed_k[newest] * retention ** (past - newest - 0.5)
        grown_k = missed_k[newest] - missed_k[day_before] * retention ** (newest - day_before)
        disturbance_k = _DISTURBANCE_KEPT * grown_k / (1 - retention**96)

    finished_s = floor_s(now_s - SLOT_S, QUARTER_S)
    first_s = max(int(memory.pool["counted_s"]) or finished_s, start_s)
    new = slice((first_s - start_s) // QUARTER_S, (finished_s - start_s) // QUARTER_S)
    free_k = model.free_k(conditions.cut(new), target_c) + disturbance_k
    comfort.count(memory.pool, history.indoor_k[new], free_k, model.time_constant_h, _headroom_k(pool))
    power_limits.count(memory.pool, history.cut(new), conditions.cut(new), fast_k[new])
    memory.pool["counted_s"][...] = max(first_s, finished_s)
    return _Present(
        float(present_slow_k), present_fast_k, float(disturbance_k), conditions.cut(slice(past, None))
    )


def _headroom_k(pool: Pool) -> float:
    return float((pool.devices.max_c - pool.devices.target_c).mean())


@dataclass(frozen=True)
class RelayPlanner:
    """The pool's programme at one moment, to be solved for any prices and purchase."""

    problem: HeatingProblem
    baseline_kw: Floats  # the pool's power on its own thermostats
    devices: int
    typical_eur_mwh: float
    limit_s: float

    def plan(self, price_eur_mwh: Floats, purchased_kw: Floats, deviation_eur_mwh: Floats) -> Floats:
        problem = replace(
            self.problem,
            price=price_eur_mwh / self.typical_eur_mwh,
            purchased_kw=purchased_kw / self.devices,
            deviation_price=deviation_eur_mwh / self.typical_eur_mwh,
        )
        return plan_heating(problem, self.limit_s).power_kw * self.devices


def planner(pool: Pool, memory: Memory, situation: Situation, outlook: Outlook, now_s: int) -> RelayPlanner:
    model, horizon, devices = _model_in_use(pool, situation), outlook.horizon, pool.devices
    present = _estimate_present(pool, memory, situation, outlook, now_s)
    limits = power_limits.estimate(memory.pool, _mean_rated_kw(pool))
    ahead, step_h = present.ahead, horizon.step_h
    fade = np.exp(-np.arange(len(ahead.hour)) * QUARTER_H / _DISTURBANCE_FADE_H)
    free_k = horizon.mean(model.free_k(ahead, float(devices.target_c.mean())) + present.disturbance_k * fade)
    outdoor_c, hot_water_kw = horizon.mean(ahead.outdoor_c), horizon.mean(limits.hot_water_kw[ahead.hour])
    efficiency = model.efficiency(outdoor_c)

    def dynamics(start_k: float, time_constant_h: float, gain_k_kw: float, unheated_k: Floats) -> Dynamics:
        retention = np.exp(-step_h / time_constant_h)
        heating_k_kw = (1 - retention) * gain_k_kw * efficiency
        return Dynamics(
            start_k, retention, heating_k_kw, (1 - retention) * unheated_k - heating_k_kw * hot_water_kw
        )

    legroom_k, headroom_k = float((devices.target_c - devices.min_c).mean()), _headroom_k(pool)
    reserve_k = pool.settings.comfort_reserve_k
    low_k = np.full(len(step_h), -max(legroom_k - reserve_k, 0.4 * legroom_k))
    low_k[-1] = 0.0  # the plan may not end by living off the houses' heat
    high_k = np.full(len(step_h), max(headroom_k - _TOP_RESERVE_SHARE * reserve_k, 0.4 * headroom_k))
    floor_kw = horizon.mean(limits.floor_kw[ahead.hour])
    cap_kw = pool.steady_cap_kw / len(devices)
    holding_kw_k = 1 / ((model.resistance_k_kw + model.fast_k_kw) * efficiency)
    sunlit_k = model.fast_solar_k_per_kw_m2 * horizon.mean(ahead.solar_kw_m2)
    nothing = np.zeros(len(step_h))
    problem = HeatingProblem(
        step_h=step_h,
        slow=dynamics(present.slow_k, model.time_constant_h, model.resistance_k_kw, free_k),
        fast=dynamics(present.fast_k, model.fast_time_constant_h, model.fast_k_kw, sunlit_k),
        low_k=low_k,
        high_k=high_k,
        intake_kw=limits.intake_at(outdoor_c),
        intake_slow_kw_k=limits.intake_slow_kw_k,
        intake_fast_kw_k=limits.intake_fast_kw_k,
        floor_kw=floor_kw,
        cap_kw=cap_kw,
        ramp_kw=pool.ramp_limit_kw / len(devices),
        previous_kw=situation.reference_kw.at(horizon.start_s - QUARTER_S) / len(devices),
        price=nothing,
        purchased_kw=nothing,
        deviation_price=nothing,
        comfort_kh=comfort.balance_kh(memory.pool),
        baseline_k=comfort.forecast_baseline_k(
            memory.pool, free_k, step_h, model.time_constant_h, headroom_k
        ),
        holding_kw_k=float(np.average(holding_kw_k, weights=step_h)),
    )
    baseline_kw = np.minimum(np.maximum(hot_water_kw - free_k * holding_kw_k, floor_kw), cap_kw) * len(
        devices
    )
    return RelayPlanner(
        problem, baseline_kw, len(devices), outlook.typical_eur_mwh, pool.settings.solve_limit_s
    )
