"""What a pool would have drawn with no control, estimated afterwards for each kind.

The fitted model and the weather give the shape. The level comes from what was measured over the same days,
since a model's error in energy is as large as the saving itself.
"""

from collections.abc import Mapping

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Situation
from app.core.rollup import Channel
from app.core.timegrid import DAY_S, QUARTER_H, QUARTER_S
from app.kinds.kind import Kind
from app.kinds.mixed import members
from app.kinds.mixed.model import situation_of
from app.kinds.outlook import conditions_between
from app.kinds.relay import model as relay_model
from app.kinds.relay import power_limits
from app.kinds.sg_ready import load_profile
from app.kinds.sg_ready import model as tank_model
from app.kinds.sg_ready.programme import PART_SIGN, PART_SIGNAL
from app.kinds.sg_ready.shifting import respond_from_habit
from app.kinds.sg_ready.traits import Traits
from app.kinds.water_heater import model as heater_model
from app.learning.pool_history import pool_history

_WEATHER_MEMORY_S = 4 * DAY_S
_SOFTNESS_K = 2.0  # the houses do not all stop heating at one temperature


def of_relays(pool: Pool, memory: Memory, situation: Situation, start_s: int, end_s: int) -> Floats:
    """Thermostats hold the mean house at its target (Biegel et al. 2013, eq. 5, in the steady state)."""
    model = relay_model.model_in_use(pool, situation)
    conditions = conditions_between(pool.zone, situation.weather, start_s, end_s)
    history = pool_history(situation.history.window(start_s, end_s), pool.mean_rated_kw)
    efficiency = model.efficiency(conditions.outdoor_c)
    free_k = model.free_k(conditions, float(pool.devices.target_c.mean()))
    free_k += model.fast_solar_k_per_kw_m2 * conditions.solar_kw_m2
    lacking_k = _SOFTNESS_K * np.logaddexp(0.0, -free_k / _SOFTNESS_K)
    heat_kw = lacking_k / (model.resistance_k_kw + model.fast_k_kw)
    # The plan keeps the houses as warm on average as thermostats would, so both need the same heat.
    heating_kw = _scaled(heat_kw, history.heating_kw * efficiency) / efficiency
    hot_water_kw = _scaled(power_limits.hot_water_kw(memory.pool, conditions) + 1e-9, history.hot_water_kw)
    return (heating_kw + hot_water_kw) * _devices(pool, situation, start_s, end_s)


def of_tanks(traits: Traits, pool: Pool, _: Memory, situation: Situation, start_s: int, end_s: int) -> Floats:
    """The load profile, scaled to the measured energy less the losses that the signals caused."""
    model, first_s = tank_model.model_in_use(traits, pool, situation), start_s - _WEATHER_MEMORY_S
    terms = load_profile.terms_of(
        conditions_between(pool.zone, situation.weather, first_s, end_s),
        tank_model.weekend_between(pool.zone, first_s, end_s),
        slice(_WEATHER_MEMORY_S // QUARTER_S, None),
        heats_rooms=traits.heats_rooms,
    )
    seen_kw = unsteered_kw(traits, pool, situation, terms, start_s, end_s)
    return _scaled(model.profile.demand_kw(terms), seen_kw) * _devices(pool, situation, start_s, end_s)


def unsteered_kw(
    traits: Traits, pool: Pool, situation: Situation, terms: load_profile.Terms, start_s: int, end_s: int
) -> Floats:
    """Return the mean tank's measured power, without what the signals moved or wasted."""
    model = tank_model.model_in_use(traits, pool, situation)
    record, demand_kw = tank_model.record_of(pool, situation, start_s, end_s), model.profile.demand_kw(terms)
    gained_kw = model.shares_at(terms.in_season) * record.signal_kw[PART_SIGNAL]
    spared_kw = respond_from_habit(gained_kw, tank_model.paces_h(traits, pool, demand_kw))[0]
    return record.own_kw + PART_SIGN @ spared_kw


def of_heaters(pool: Pool, _: Memory, situation: Situation, start_s: int, end_s: int) -> Floats:
    """The profile of the control group, scaled to the whole pool's measured energy."""
    record = heater_model.record_of(pool, situation, start_s, end_s)
    hours = heater_model.hours_between(pool.zone, start_s, end_s)
    demand_kw = heater_model.model_in_use(pool, situation).demand_kw[hours]
    kept_kw = np.nan_to_num(
        np.gradient(np.where(np.isnan(record.fill), np.nan, record.stored_kwh)) / QUARTER_H
    )
    return _scaled(demand_kw, record.power_kw - kept_kw) * _devices(pool, situation, start_s, end_s)


def of_portfolio(
    kinds: Mapping[str, Kind], pool: Pool, memory: Memory, situation: Situation, start_s: int, end_s: int
) -> Floats:
    parts_kw = [
        kinds[member.kind].baseline_kw(
            member.pool,
            members.pool_memory_of(member.kind, memory),
            situation_of(member, situation),
            start_s,
            end_s,
        )
        for member in pool.members
    ]
    return np.sum(parts_kw, axis=0)


def _scaled(shape_kw: Floats, seen_kw: Floats) -> Floats:
    """Scale a profile to the measured energy. NaN if nothing was measured."""
    if not (known := ~np.isnan(seen_kw)).any():
        return np.full(len(shape_kw), np.nan)
    return shape_kw * max(float(seen_kw[known].sum() / shape_kw[known].sum()), 0.0)


def _devices(pool: Pool, situation: Situation, start_s: int, end_s: int) -> Floats:
    """Return how many mean devices the measured power stands for in each quarter-hour."""
    sums = situation.history.window(start_s, end_s)
    rated_kwh = np.maximum(sums[:, Channel.REPORTED_KWH], sums[:, Channel.EXPECTED_KWH])
    return rated_kwh / QUARTER_H / pool.mean_rated_kw
