"""The relay kind's planning problem: from model, state and outlook to the mean house's programme."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Situation
from app.core.timegrid import QUARTER_H, QUARTER_S
from app.kinds.outlook import Outlook
from app.kinds.relay import dispatcher, power_limits, pumps, state
from app.kinds.relay.model import model_in_use
from app.kinds.relay.programme import Dynamics, HeatingProblem, PowerLimits
from app.kinds.relay.rooms import seen as rooms
from app.kinds.relay.rooms import stepping as room_stepping
from app.kinds.relay.rooms import thermostats
from app.learning import comfort
from app.planning.horizon import Horizon
from app.planning.planner import Solution, Terms, on_terms

# The constants of this module were tuned on back-tests of the simulated fleet.
_DISTURBANCE_FADE_H = 48.0
_TOP_RESERVE_SHARE = 0.7  # the reserve under the top of the band, as a share of that above the floor
_SUN_RESERVE = 0.6
_UNMEASURED_RESERVE_K = 0.5  # more for homes with no thermometer, whose rooms are known only roughly
_NO_HEATING_K = 1.5  # when unheated houses are this far above their target, none needs heat
# These keep the plan off the limits, so that dispatch can correct errors.
_MAX_POWER_MARGIN, _MIN_POWER_MARGIN = 0.95, 1.1
# The maximum of a home whose thermostat stays at the target is what holds it there, so it gets no margin. It
# cannot make up for cold with warmth, so a kelvin-hour is worth this much more.
_HELD_BACK_MARGIN, _HELD_BACK_WORTH = 0.1, 0.9
# With no thermometer either, that maximum cannot be learned, and is this many times the usual power. Comfort
# is then priced as if its account were this far overdrawn.
_RECOVERY_SHARE, _UNSEEN_DEBT_KH = 1.2, 100.0
_SURE_SHARE = 0.9  # of the flexibility; the rest covers errors in the limits, and locked relays
_SURE_SHARE_OF_PRIOR = 0.6
_LEAST_MIN_POWER_SHARE, _SPARE_SHARE = 0.3, 0.003
_MANY_SILENT, _MANY_SILENT_SHARE = 10, 0.15  # smaller outages are already part of the learned limits
_OUTAGE_H = 6.0  # how long a loss of communication is assumed to last


@dataclass(frozen=True)
class RelayPlanner:
    """The mean house's programme at one moment, scaled to the pool."""

    problem: HeatingProblem
    baseline_kw: Floats
    devices: int
    typical_eur_mwh: float
    limit_s: float
    sure_share: float  # the share of the flexibility that can be relied on
    free_share: Floats  # the share of the pool that is out of contact; the power limits allow for it

    @property
    def bounds_kw(self) -> tuple[Floats, Floats]:
        problem = self.problem
        return np.minimum(problem.min_kw, problem.max_kw) * self.devices, problem.max_kw * self.devices

    def priced(self, terms: Terms) -> HeatingProblem:
        return on_terms(self.problem, terms, self.devices, self.typical_eur_mwh)

    def plan(self, terms: Terms, near: Solution | None = None) -> Solution:
        problem = self.priced(terms)
        plan = problem.solve(self.limit_s, near.detail[0].basis if near else None)
        cost_eur = plan.cost * self.devices * self.typical_eur_mwh / 1000
        return Solution(plan.power_kw * self.devices, cost_eur, (plan, problem.activated_kw))

    def firm_flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        return self.flexibility_kw(solution, first_step, steps)

    def flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """Return the flexibility up and down. It shrinks as a held change cools or warms the houses."""
        (plan, activated_kw), problem, limits = solution.detail, self.problem, self.problem.limits
        held = slice(first_step, first_step + steps)
        power_kw, indoor_k = (plan.power_kw + activated_kw)[held], plan.indoor_k[held]
        k_kw = np.cumsum(np.maximum(problem.slow.heating_k_kw + problem.fast.heating_k_kw, 1e-3)[held])
        min_power_kw = limits.min_power_kw[held] + limits.min_power_kw_k * indoor_k
        max_power_kw = limits.max_power_kw[held] + limits.max_power_kw_k * indoor_k
        above_min_power_kw = (power_kw - min_power_kw) / (1 - limits.min_power_kw_k * k_kw)
        below_max_power_kw = (max_power_kw - power_kw) / (1 - limits.max_power_kw_k * k_kw)
        # Divide by the share in contact, because `sure_share` also deducts the devices that are not.
        steered_share = np.maximum(1 - self.free_share[held], 1e-3)
        above_min_kw = (power_kw - problem.min_kw[held]) / steered_share
        below_max_kw = (problem.max_kw[held] - power_kw) / steered_share
        up_kw = [above_min_kw, above_min_power_kw, (indoor_k - problem.low_k[held]) / k_kw]
        down_kw = [below_max_kw, below_max_power_kw, (problem.high_k[held] - indoor_k) / k_kw]
        sure_share = self.sure_share * self.devices
        return sure_share * np.min(up_kw, axis=0).clip(0), sure_share * np.min(down_kw, axis=0).clip(0)


def planner(pool: Pool, memory: Memory, situation: Situation, outlook: Outlook, now_s: int) -> RelayPlanner:
    model, horizon, count = model_in_use(pool, situation), outlook.horizon, len(pool.devices)
    present = state.advance(pool, memory, model, situation, outlook, now_s)
    pumps.note_weather(memory, outlook)
    room_stepping.note_weather(pool, memory, model, outlook)
    ahead, step_h = present.ahead, horizon.step_h
    fade = np.exp(-np.arange(len(ahead.hour)) * QUARTER_H / _DISTURBANCE_FADE_H)
    free_k = model.free_k(ahead, float(pool.devices.target_c.mean())) + present.disturbance_k * fade
    free_k = horizon.mean(free_k)
    hot_water_kw = horizon.mean(power_limits.hot_water_kw(memory.pool, ahead))
    efficiency = model.efficiency(horizon.mean(ahead.outdoor_c))

    def dynamics(start_k: float, time_constant_h: float, gain_k_kw: float, unheated_k: Floats) -> Dynamics:
        retention = np.exp(-step_h / time_constant_h)
        heating_k_kw = (1 - retention) * gain_k_kw * efficiency
        drift_k = (1 - retention) * unheated_k - heating_k_kw * hot_water_kw
        return Dynamics(start_k, retention, heating_k_kw, drift_k)

    counterfactual_k = comfort.forecast_counterfactual_k(memory.pool, present.counterfactual, free_k, step_h)
    low_k, high_k = _band_k(pool, counterfactual_k, rooms.unmeasured_share(memory))
    # When no house needs heat, pumps are not released in cheap hours, so tanks are heated on demand.
    tanks_kw = hot_water_kw * np.clip(counterfactual_k.mean(axis=1) / _NO_HEATING_K, 0.0, 1.0)
    census = dispatcher.census(pool, memory, now_s)
    holding_kw_k = 1 / ((model.resistance_k_kw + model.fast_k_kw) * efficiency)
    held_back_share, unseen_share = thermostats.held_back_shares(pool, memory)
    recovery_kw = unseen_share * _RECOVERY_SHARE * (hot_water_kw - free_k * holding_kw_k)
    min_kw, max_kw, limits = _power_limits(pool, memory, horizon, present, (tanks_kw, recovery_kw), census)
    sunlit_k = model.fast_solar_k_per_kw_m2 * horizon.mean(ahead.solar_kw_m2)
    baseline_kw = np.clip(hot_water_kw - free_k * holding_kw_k, min_kw, max_kw)
    silent_share = dispatcher.fallen_silent_share(pool, memory, now_s)
    are_many_silent = silent_share > _MANY_SILENT_SHARE and silent_share * count >= _MANY_SILENT
    free_share = np.where(are_many_silent & (np.cumsum(step_h) <= _OUTAGE_H), silent_share, 0.0)
    # That share of the pool draws its baseline whatever the plan says.
    min_kw, max_kw = (kw + free_share * (baseline_kw - kw) for kw in (min_kw, max_kw))
    dearest = float(np.abs(outlook.spot_eur_mwh + outlook.tariff_eur_mwh).max()) / outlook.typical_eur_mwh
    nothing = np.zeros(len(step_h))
    problem = HeatingProblem(
        step_h=step_h,
        min_kw=min_kw,
        max_kw=max_kw,
        ramp_kw=pool.ramp_limit_kw / count,
        previous_kw=situation.reference_kw.at(horizon.start_s - QUARTER_S) / count,
        slow=dynamics(present.slow_k, model.time_constant_h, model.resistance_k_kw, free_k),
        fast=dynamics(present.fast_k, model.fast_time_constant_h, model.fast_k_kw, sunlit_k),
        low_k=low_k,
        high_k=high_k,
        limits=limits,
        price=nothing,
        purchased_kw=nothing,
        deviation_price=nothing,
        activated_kw=nothing,
        slack_price=10 * max(1.0, dearest),
        comfort_kh=comfort.balance_kh(memory.pool) - unseen_share**3 * _UNSEEN_DEBT_KH,
        baseline_k=counterfactual_k.mean(axis=1),
        baseline_kw=baseline_kw,
        holding_kw_k=float(np.average(holding_kw_k, weights=step_h))
        * (1 + _HELD_BACK_WORTH * held_back_share**3),
    )
    stale_share = float(census[0])
    sure_share = (_SURE_SHARE if situation.model else _SURE_SHARE_OF_PRIOR) * (1 - stale_share)
    return RelayPlanner(
        problem,
        baseline_kw * count,
        count,
        outlook.typical_eur_mwh,
        pool.settings.solve_limit_s,
        sure_share,
        free_share,
    )


def _band_k(pool: Pool, counterfactual_k: Floats, unmeasured_share: float) -> tuple[Floats, Floats]:
    """Return the limits of the pool's mean. They lie inside the band, since houses spread around it."""
    devices = pool.devices
    lower_band_k = devices.lower_band_k
    headroom_k = float((devices.set_point_c.clip(devices.target_c, devices.max_c) - devices.target_c).mean())
    reserve_k = pool.settings.comfort_reserve_k + _UNMEASURED_RESERVE_K * unmeasured_share
    low_k = np.full(
        len(counterfactual_k), -max(lower_band_k - reserve_k, (0.4 - 0.25 * unmeasured_share) * lower_band_k)
    )
    low_k[-1] = 0.0  # the plan must end at the target, or using up stored heat would look like a saving
    top_k = max(headroom_k - _TOP_RESERVE_SHARE * reserve_k, 0.4 * headroom_k)
    # Heat stored before a sunny day would overheat the sunniest houses.
    baseline_k = counterfactual_k.mean(axis=1)
    return low_k, np.maximum(
        top_k - _SUN_RESERVE * (counterfactual_k[:, -1] - baseline_k),
        baseline_k + min(0.3, headroom_k + 0.05),
    )


def _power_limits(
    pool: Pool,
    memory: Memory,
    horizon: Horizon,
    present: state.Present,
    bounds_kw: tuple[Floats, Floats],
    census: Floats,
) -> tuple[Floats, Floats, PowerLimits]:
    """Return the hard minimum and maximum power of the mean house, and its soft limits.

    `bounds_kw` are the least that the minimum and the maximum may be.
    """
    tanks_kw, recovery_kw = bounds_kw
    max_margin = _MAX_POWER_MARGIN + _HELD_BACK_MARGIN * thermostats.held_back_shares(pool, memory)[0]
    count, rated_kw = len(pool.devices), pool.mean_rated_kw
    max_power = power_limits.max_power_limit(memory.pool, present.ahead, rated_kw)
    warm_min_power_kw, min_power = power_limits.min_power_limits(
        memory.pool, present.ahead, rated_kw, pool.devices.lower_band_k
    )
    max_power_kw, min_power_kw = horizon.mean(max_power.at_target_kw), horizon.mean(min_power.at_target_kw)
    max_kw = np.full(len(min_power_kw), pool.steady_cap_kw / count)
    standby_kw = _LEAST_MIN_POWER_SHARE * max(float(warm_min_power_kw.mean()), 0.0)
    warm_min_power_kw = np.maximum(horizon.mean(warm_min_power_kw), standby_kw)
    min_kw = np.maximum(tanks_kw, _MIN_POWER_MARGIN * warm_min_power_kw + _SPARE_SHARE * rated_kw)

    # For the first hour, the devices' own states predict the limits better than the pool's mean does.
    indoor_k = present.slow_k + present.fast_k
    lumped_kw = (
        max_power_kw[0] + max_power.slope_kw_k * indoor_k,
        max(min_power_kw[0] + min_power.slope_kw_k * indoor_k, warm_min_power_kw[0]),
    )
    most_kw, least_kw = power_limits.next_hour_kw(memory.pool, census, lumped_kw, horizon.start_s, rated_kw)
    first_hour = np.cumsum(horizon.step_h) <= 1.0
    min_kw[first_hour] = _MIN_POWER_MARGIN * max(least_kw, standby_kw) + _SPARE_SHARE * rated_kw
    max_kw[first_hour] = min(max(max_margin * most_kw, min_kw[0], recovery_kw[0]), max_kw[0])
    return (
        min_kw,
        max_kw,
        PowerLimits(
            min_power_kw=np.where(first_hour, -10 * rated_kw, _MIN_POWER_MARGIN * min_power_kw),
            min_power_kw_k=_MIN_POWER_MARGIN * min_power.slope_kw_k,
            max_power_kw=np.where(
                first_hour, 10 * rated_kw, np.maximum(max_margin * max_power_kw, recovery_kw)
            ),
            max_power_kw_k=max_margin * max_power.slope_kw_k,
        ),
    )
