"""What a pool of relays would have drawn with no control, and what its model has missed."""

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Situation
from app.core.timegrid import QUARTER_H
from app.kinds.baseline import mean_devices, scaled_kw
from app.kinds.outlook import conditions_between
from app.kinds.relay import power_limits
from app.kinds.relay.model import model_in_use
from app.learning.pool_history import Conditions, pool_history

_SOFTNESS_K = 2.0  # the houses do not all stop heating at one temperature


def baseline_kw(pool: Pool, memory: Memory, situation: Situation, start_s: int, end_s: int) -> Floats:
    """Thermostats hold the mean house at its target (Biegel et al. 2013, eq. 5, in the steady state)."""
    model = model_in_use(pool, situation)
    conditions = conditions_between(pool.zone, situation.weather, start_s, end_s)
    history = pool_history(situation.history.window(start_s, end_s), pool.mean_rated_kw)
    efficiency = model.efficiency(conditions.outdoor_c)
    free_k = model.free_k(conditions, float(pool.devices.target_c.mean()))
    free_k += model.fast_solar_k_per_kw_m2 * conditions.solar_kw_m2
    lacking_k = _SOFTNESS_K * np.logaddexp(0.0, -free_k / _SOFTNESS_K)
    heat_kw = lacking_k / (model.resistance_k_kw + model.fast_k_kw)
    # The plan keeps the houses as warm on average as thermostats would, so both need the same heat.
    heating_kw = scaled_kw(heat_kw, history.heating_kw * efficiency) / efficiency
    hot_water_kw = scaled_kw(power_limits.hot_water_kw(memory.pool, conditions) + 1e-9, history.hot_water_kw)
    return (heating_kw + hot_water_kw) * mean_devices(pool, situation, start_s, end_s)


def misfit_k(pool: Pool, situation: Situation, conditions: Conditions, start_s: int, end_s: int) -> Floats:
    """The mean house's warming that the model misses: w of Biegel et al. 2013, eq. 5."""
    model = model_in_use(pool, situation)
    history = pool_history(situation.history.window(start_s, end_s), pool.mean_rated_kw)
    slow_k, fast_k = model.respond(history.heating_kw, conditions, float(pool.devices.target_c.mean()))
    missed_k = history.indoor_k - slow_k - fast_k
    return np.append(np.nan, missed_k[1:] - missed_k[:-1] * np.exp(-QUARTER_H / model.time_constant_h))
