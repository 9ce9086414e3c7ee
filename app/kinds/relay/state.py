"""The mean house's state at the start of a plan, and the learning from the hours since the last plan."""

from dataclasses import dataclass

import numpy as np

from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import HOURLY_SPAN, Situation
from app.core.timegrid import HOUR_S, QUARTER_H, QUARTER_S, SLOT_S, floor_s
from app.core.trades import activated_kw
from app.dispatch import plausibility
from app.kinds.outlook import Outlook
from app.kinds.relay import dispatcher, power_limits, pumps
from app.learning import comfort
from app.learning.pool_history import Conditions, pool_history
from app.learning.pool_model import PoolModel

_DISTURBANCE_KEPT = 0.7  # the rest of the last day's error is treated as noise; tuned on back-tests


@dataclass(frozen=True)
class Present:
    slow_k: float
    fast_k: float
    disturbance_k: float  # R w of Biegel's eq. 5: what the model missed over the last day
    counterfactual: comfort.Counterfactual
    ahead: Conditions


def new_memory(pool: Pool) -> Memory:
    memory = dispatcher.new_memory(pool)
    memory.pool.update(comfort.new_account() | power_limits.new_evidence(), counted_s=np.zeros((), np.int64))
    memory.devices.update(plausibility.new_checks(len(pool.devices)))
    pumps.add_models(pool, memory)
    return memory


def drop_comfort_credit(memory: Memory) -> None:
    comfort.drop_credit(memory.pool)


def advance(
    pool: Pool, memory: Memory, model: PoolModel, situation: Situation, outlook: Outlook, now_s: int
) -> Present:
    """Estimate the state at the horizon's start, and count each finished quarter-hour into `memory` once."""
    horizon, devices, start_s = outlook.horizon, pool.devices, HOURLY_SPAN.around(now_s)[0]
    target_c, past = float(devices.target_c.mean()), (horizon.start_s - start_s) // QUARTER_S
    conditions = outlook.conditions_from(start_s)
    history = pool_history(situation.history.window(start_s, horizon.start_s), pool.mean_rated_kw)

    # Until its readings come, a quarter-hour is taken to have followed the reference.
    planned_kw = situation.reference_kw.window(start_s, horizon.start_s)
    recent_s = floor_s(now_s, HOUR_S) - HOUR_S
    recent_kw = activated_kw(situation.activations, recent_s, horizon.start_s)
    planned_kw[-len(recent_kw) :] += recent_kw
    heating_kw = np.where(np.isnan(history.heating_kw), planned_kw / len(devices), history.heating_kw)
    slow_k, fast_k = model.respond(np.append(heating_kw, np.nan), conditions.cut(slice(past + 1)), target_c)
    missed_k = history.indoor_k - slow_k[:past] - fast_k[:past]
    known = np.flatnonzero(~np.isnan(missed_k))
    present_slow_k = disturbance_k = 0.0
    if len(known):
        retention = np.exp(-QUARTER_H / model.time_constant_h)
        newest, day_before = known[-1], known[known >= known[-1] - 96][0]
        present_slow_k = float(slow_k[-2:].mean() + missed_k[newest] * retention ** (past - newest - 0.5))
        grown_k = missed_k[newest] - missed_k[day_before] * retention ** (newest - day_before)
        disturbance_k = float(_DISTURBANCE_KEPT * grown_k / (1 - retention**96))

    finished_s = floor_s(now_s - SLOT_S, QUARTER_S)
    first_s = max(int(memory.pool["counted_s"]) or finished_s, start_s)
    new = slice((first_s - start_s) // QUARTER_S, (finished_s - start_s) // QUARTER_S)
    counterfactual = comfort.Counterfactual(model.time_constant_h, devices.headroom_k)
    free_k = model.free_k(conditions.cut(new), target_c) + disturbance_k
    day_mean_c = float(conditions.outdoor_c[past - 48 : past + 48].mean())
    comfort.count(memory.pool, counterfactual, history.indoor_k[new], free_k, day_mean_c)
    power_limits.count(
        memory.pool, history.cut(new), conditions.cut(new), pool.mean_rated_kw, devices.lower_band_k
    )
    power_limits.count_censuses(memory.pool, history, start_s, finished_s, pool.mean_rated_kw)
    memory.pool["counted_s"][...] = max(first_s, finished_s)
    ahead = conditions.cut(slice(past, None))
    return Present(present_slow_k, float(fast_k[-2:].mean()), disturbance_k, counterfactual, ahead)
