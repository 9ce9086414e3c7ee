"""What a kind of pool gives to the controller."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from app.core.arrays import Floats
from app.core.devices import Readings, Schedules
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Fit, ModelParameters, Situation
from app.core.rollup import Channel, Rollup
from app.dispatch import expectations
from app.dispatch.target import Target
from app.kinds.outlook import Outlook
from app.planning.planner import Planner


def _used_kw(memory: Memory, start_s: int, slot_s: int) -> float:
    return expectations.used_kw(memory.view(expectations.Responses), start_s, slot_s)


@dataclass(frozen=True)
class Kind:
    new_memory: Callable[[Pool], Memory]
    drop_comfort_credit: Callable[[Memory], None]
    prior_model: Callable[[Pool], ModelParameters]
    fit: Callable[[Pool, Situation, int], Fit | None]
    planner: Callable[[Pool, Memory, Situation, Outlook, int], Planner]
    observe: Callable[[Pool, Memory, Readings], Rollup]
    dispatch: Callable[[Pool, Memory, Target, int], tuple[Schedules, Rollup]]
    # The power with no control, a quarter-hour a value between two past times.
    baseline_kw: Callable[[Pool, Memory, Situation, int, int], Floats]
    channels: int = len(Channel)  # of its roll-up
    least_ticks: int = 20  # a pool with a cap of fewer of the auction's volume ticks orders exact volumes
    heats_rooms: bool = True
    # For a mixed pool: the power in the period from the second time, as known when deciding for the first.
    used_kw: Callable[[Memory, int, int], float] = _used_kw
    # How much warmer than the truth the forecast has lately been; NaN if the pool cannot tell.
    weather_error_k: Callable[[Pool, Situation, int], float] = lambda _pool, _situation, _now_s: math.nan
