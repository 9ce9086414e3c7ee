"""An SG-Ready pool's state at the start of a plan: its stored heat, and its forecast demand."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import HOURLY_SPAN, Situation
from app.core.timegrid import DAY_S, QUARTER_H, QUARTER_S, SLOT_S, floor_s
from app.dispatch.expectations import POOL_SLOTS, Responses
from app.kinds.outlook import Outlook
from app.kinds.sg_ready import dispatcher, load_profile, stores
from app.kinds.sg_ready.levels import (
    NORMAL,
    SUPERHEAT,
)
from app.kinds.sg_ready.model import SgReadyModel, paces_h, record_of, weekend_between
from app.kinds.sg_ready.programme import PART_SIGN, PART_SIGNAL
from app.kinds.sg_ready.shifting import respond_from_habit
from app.kinds.sg_ready.stores import Stores

_WEATHER_MEMORY_S = 4 * DAY_S
# Corrections of the forecast by its recent error: (hours averaged, share that persists, hours to fade). Tuned
# on back-tests of the simulated fleet.
_RECENT_ERROR, _DAILY_ERROR = (1.5, 0.7, 3.0), (24.0, 0.6, 36.0)
_BLOCK_H = 0.015  # what blocks may hold back, in hours at the rated power; tuned on back-tests


@dataclass(frozen=True)
class Present:
    """The mean device. Arrays hold a value for each quarter-hour of the horizon."""

    demand_kw: Floats
    running_kw: Floats
    size_kwh: Floats  # rows as in `StorageProblem`
    shares: Floats  # a row for each part of the stores
    stored_kwh: Floats  # each part
    heater_kw: float
    steered_share: float  # of the devices


def advance(
    pool: Pool,
    memory: Memory,
    model: SgReadyModel,
    situation: Situation,
    outlook: Outlook,
    now_s: int,
) -> Present:
    """Estimate the state at the horizon's start, and tell the dispatcher what demand to expect."""
    horizon, start_s = outlook.horizon, HOURLY_SPAN.around(now_s)[0]
    conditions = outlook.conditions_from(start_s - _WEATHER_MEMORY_S)
    weekend = weekend_between(pool.zone, start_s - _WEATHER_MEMORY_S, horizon.end_s)
    rows, past = slice(_WEATHER_MEMORY_S // QUARTER_S, None), (horizon.start_s - start_s) // QUARTER_S
    terms = load_profile.terms_of(conditions, weekend, rows)
    record = record_of(pool, situation, start_s, horizon.start_s)
    demand_kw, shares = model.profile.demand_kw(terms), model.shares_at(terms.in_season)
    recorded = ~np.isnan(record.power_kw)
    if situation.model is None and recorded.any():
        demand_kw *= max(record.power_kw[recorded].mean() / demand_kw[:past][recorded].mean(), 0.01)

    signal_kw = _with_unreported_kw(pool, memory, record.signal_kw, horizon.start_s)
    gained_kw = shares[:, :past] * signal_kw[PART_SIGNAL]
    spared_kw, stored_kwh = respond_from_habit(gained_kw, paces_h(pool, demand_kw[:past]))
    demand_kw = _corrected_kw(demand_kw, record.own_kw + PART_SIGN @ spared_kw)
    device_stores, this_s = memory.view(Stores), floor_s(now_s, QUARTER_S)
    stores.expect_demand(device_stores, this_s, demand_kw[(this_s - start_s) // QUARTER_S :])

    lowest, highest = dispatcher.allowed_levels(pool, memory, now_s, horizon.start_s)
    steered = highest > lowest
    *lifted_kwh, by_weather_kw = model.sizes_at(terms.equivalent_c[past:])
    blocked_kwh = _BLOCK_H * (pool.devices.rated_kw * (lowest < NORMAL)).mean()
    size_kwh = np.vstack([np.full(len(by_weather_kw), blocked_kwh), steered.mean() * np.array(lifted_kwh)])
    # The running power is as the devices show it now, and moves with the weather as the model says.
    running_kw = device_stores.running_kw.mean() * (by_weather_kw / by_weather_kw[0]).clip(0.5, 2.0)
    spare_kw = (pool.devices.rated_kw - 1.5 * device_stores.running_kw).clip(0)
    heater_kw = float((spare_kw * (highest > SUPERHEAT)).mean())
    ahead = demand_kw[past:], running_kw, size_kwh, shares[:, past:]
    return Present(*ahead, stored_kwh[:, -1], heater_kw, float(steered.mean()))


def _with_unreported_kw(pool: Pool, memory: Memory, signal_kw: Floats, end_s: int) -> Floats:
    """Take the last two quarter-hours from the dispatcher, since their readings are not all in."""
    signal_kw, responses = signal_kw.copy(), memory.view(Responses)
    slots = np.arange(end_s // SLOT_S - 6, end_s // SLOT_S)
    is_kept = responses.estimated_slot[slots % POOL_SLOTS] == slots
    if is_kept.any():
        lifted_kw = memory.pool["lifted_kw"][slots % POOL_SLOTS] * is_kept[:, None] / len(pool.devices)
        signal_kw[1:, -2:] = lifted_kw.reshape(2, 3, 2).mean(axis=1).T.clip(0)
    return signal_kw


def _corrected_kw(profile_kw: Floats, seen_kw: Floats) -> Floats:
    """Correct the profile by its recent relative error, which fades with lead time."""
    known = np.flatnonzero(~np.isnan(seen_kw))
    if len(known) == 0:
        return profile_kw
    age_h = (known[-1] - known) * QUARTER_H
    lead_h = np.maximum(np.arange(len(profile_kw)) - known[-1], 0) * QUARTER_H
    for over_h, share, fade_h in (_DAILY_ERROR, _RECENT_ERROR):
        weight = np.exp(-age_h / over_h)
        missed = np.clip(weight @ seen_kw[known] / (weight @ profile_kw[known]) - 1, -0.9, 9.0)
        profile_kw = profile_kw * (1 + share * missed * np.exp(-lead_h / fade_h))
    return profile_kw
