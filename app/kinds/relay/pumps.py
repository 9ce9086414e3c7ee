"""The per-pump models of a relay pool: learned from its readings, and used by its dispatcher."""

from functools import partial

import numpy as np

from app.core.arrays import Floats
from app.core.devices import Readings, Schedules
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Rollup
from app.core.timegrid import HOUR_S, QUARTER_S
from app.dispatch import plausibility, telemetry
from app.dispatch.target import Target
from app.kinds.outlook import Outlook
from app.kinds.relay import dispatcher
from app.kinds.relay.rooms import readings as room_readings
from app.learning.cycles import prediction, tracking
from app.learning.cycles.forecast import PumpForecast, forecast_pump
from app.learning.cycles.pumps import Blocks, Outdoors, Pumps, as_bytes, from_bytes, new_pumps

_USED = "pump.used"  # set by the first forward temperature; until then no models are stored
_OUTDOORS_BACK_S, _OUTDOORS_QUARTERS = 2 * HOUR_S, 32


def add_models(pool: Pool, memory: Memory) -> None:
    if pool.settings.pump_models:
        memory.devices["pump"] = as_bytes(new_pumps(pool.devices))
        memory.pool[_USED] = np.zeros((), np.bool_)
        memory.pool.update(outdoors_s=np.zeros((), np.int64), outdoors_c=np.full(_OUTDOORS_QUARTERS, np.nan))


def has_models(memory: Memory) -> bool:
    return "pump" in memory.devices


def models_of(memory: Memory) -> tuple[Pumps, Blocks, Outdoors]:
    outdoors = Outdoors(int(memory.pool["outdoors_s"]), memory.pool["outdoors_c"])
    return from_bytes(memory.devices["pump"]), memory.view(Blocks), outdoors


def forecast(memory: Memory, now_s: int) -> PumpForecast | None:
    return forecast_pump(models_of(memory), now_s) if has_models(memory) else None


def note_weather(memory: Memory, outlook: Outlook) -> None:
    """Store the outdoor temperature around now, because the five-minute step reads no weather."""
    if has_models(memory):
        start_s = outlook.horizon.start_s - _OUTDOORS_BACK_S
        first = (start_s - outlook.conditions_start_s) // QUARTER_S
        memory.pool["outdoors_s"][...] = start_s
        memory.pool["outdoors_c"][:] = outlook.conditions.outdoor_c[first : first + _OUTDOORS_QUARTERS]


def observe(pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    readings = plausibility.screened(memory, telemetry.in_time_order(readings), memory.devices["read_s"])
    readings = room_readings.read(pool, memory, readings)
    if has_models(memory) and not np.isnan(readings.forward_c).all():
        pumps, blocks, outdoors = models_of(memory)
        tracking.follow(pumps, room_readings.with_estimates(memory, readings), blocks, outdoors)
        memory.pool[_USED][...] = True
    return dispatcher.observe(pool, memory, readings)


def dispatch(pool: Pool, memory: Memory, target: Target, now_s: int) -> tuple[Schedules, Rollup]:
    return dispatcher.dispatch(pool, memory, target, now_s, partial(_released_kw, memory))


def _released_kw(memory: Memory, start_s: int) -> Floats | None:
    if not (has_models(memory) and memory.pool[_USED]):
        return None
    return prediction.predict(*models_of(memory), start_s, periods=1, single_run=True).power_kw.ravel()
