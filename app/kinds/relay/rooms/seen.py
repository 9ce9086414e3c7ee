"""Each room as the dispatcher, the planner and the operator see it. The margins were tuned on back-tests."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.flags import Flag
from app.core.kernels import kernel
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.timegrid import HOUR_S
from app.dispatch import plausibility
from app.dispatch.latest import Latest
from app.kinds.kind import RoomStates
from app.kinds.relay.rooms.homes import Homes, homes_of
from app.kinds.relay.rooms.readings import estimates_c
from app.learning.rooms import model, thermometers
from app.learning.rooms.model import RATE, ROOM, Climate, Rooms
from app.learning.rooms.thermometers import LATEST_S, TRUSTED, Thermometers

_SUREST_K = 0.3  # a smaller deviation is not allowed for
_CAUTION = 1.5  # deviations by which the estimate stays above the floor
_USUAL_ERROR_K = 0.4  # of the model; a thermometer's word for more warmth than this is not relied on
# A trusted thermometer shows a cold room itself, so it takes from one to two times this off the margin. The
# spread keeps homes from being released together.
_TRUST_K = 0.5
_FAULT_MARGIN_K = 0.6  # a failed thermometer may have taught the model something wrong
_SLOWEST_FALL_K_H = 0.05


class Seen(NamedTuple):
    """The room stood at `room_c` at `time_s`, and may be `margin_k` colder or `excess_k` warmer."""

    room_c: Floats
    time_s: Ints
    trend_k_h: Floats
    margin_k: Floats
    excess_k: Floats
    fall_k_h: Floats  # how fast it cools while it is blocked
    is_measured: Bools  # by a thermometer that is trusted
    is_doubted: Bools
    is_cold: Bools
    is_unsure: Bools
    is_suspect: Bools  # its thermometer has only just failed, which may be a glitch
    is_owed: Bools  # its least heat


def seen(pool: Pool, memory: Memory, now_s: int) -> Seen:
    devices, count = memory.devices, len(pool.devices)
    is_suspect, keeps_failing = _failing(memory, now_s)
    result = Seen(
        room_c=np.empty(count),
        time_s=np.empty(count, np.int64),
        trend_k_h=np.empty(count),
        margin_k=np.empty(count),
        excess_k=np.empty(count),
        fall_k_h=np.empty(count),
        is_measured=devices["standing"] == TRUSTED,
        is_doubted=devices["standing"] > TRUSTED,
        is_cold=np.empty(count, np.bool_),
        is_unsure=devices["is_checking"] | (devices["room_s"] == 0) | keeps_failing,
        is_suspect=is_suspect,
        is_owed=devices["is_owed"],
    )
    own = memory.view(Rooms), memory.view(Thermometers), memory.view(Latest)
    _see(result, *own, homes_of(pool), model.climate_at(memory.pool, now_s), devices["stagger"], now_s)
    return result


def _failing(memory: Memory, now_s: int) -> tuple[Bools, Bools]:
    """Tell the thermometers that have begun to send what cannot be true, and those that have kept on.

    Both end when the physics has judged the thermometer.
    """
    if not (fails := plausibility.has_failed(memory, now_s)).any():
        return fails, fails
    fails &= memory.devices["standing"] == TRUSTED
    failed_s = plausibility.failed_s(memory)
    has_lasted = failed_s - memory.devices["read_s"] >= LATEST_S
    return fails & ~has_lasted & (failed_s > now_s - LATEST_S), fails & has_lasted


def unmeasured_share(memory: Memory) -> float:
    """Return the share of the homes that are steered with no thermometer."""
    return float(np.mean((memory.devices["standing"] != TRUSTED) & (memory.devices["heard_s"] > 0)))


def states(memory: Memory, now_s: int) -> RoomStates:
    standing = memory.devices["standing"]
    is_trusted, rows = standing == TRUSTED, np.arange(len(standing))
    times_s, unknown_c = memory.devices["room_s"], np.full(len(rows), np.nan)
    room_c = estimates_c(memory.view(Rooms), memory.view(Thermometers), rows, times_s, unknown_c)
    has_moved = is_trusted & (memory.devices["moved_s"] > now_s - HOUR_S)
    is_withheld = memory.devices["read_s"] > memory.devices["indoor_s"]
    return RoomStates(np.where(is_trusted, room_c, np.nan), standing > TRUSTED, is_withheld, has_moved)


def flags(memory: Memory) -> dict[Flag, Bools]:
    standing = memory.devices["standing"]
    return {
        Flag.SENSOR_STUCK: standing == thermometers.STUCK,
        Flag.SENSOR_SILENT: standing == thermometers.SILENT,
        Flag.SENSOR_TOO_WARM: (standing == thermometers.TOO_WARM) & ~memory.devices["heater_stuck"],
    }


@kernel
def _see(
    seen: Seen,
    rooms: Rooms,
    own: Thermometers,
    latest: Latest,
    homes: Homes,
    climate: Climate,
    stagger: Floats,
    now_s: int,
) -> None:
    for i, min_c in enumerate(homes.min_c):
        if thermometers.is_current(own, i, now_s) and now_s - latest.indoor_s[i] <= LATEST_S:
            room_c = latest.indoor_c[i]
            seen.time_s[i], seen.trend_k_h[i] = latest.indoor_s[i], latest.trend_k_h[i]
        else:
            room_c = thermometers.believed_c(rooms, own, i)
            seen.time_s[i], seen.trend_k_h[i] = rooms.room_s[i], rooms.drift_k_h[i]
        margin_k = _CAUTION * max(model.blocked_deviation_k(rooms, i, climate) - _SUREST_K, 0.0)
        margin_k += max(room_c - rooms.room[i, 0, ROOM] - _USUAL_ERROR_K, 0.0)
        margin_k += max(own.unexplained_k[i] - _USUAL_ERROR_K, 0.0)
        if seen.is_measured[i]:
            margin_k = max(margin_k - _TRUST_K * (1 + stagger[i]), 0.0)
        seen.room_c[i], seen.margin_k[i] = room_c, margin_k + _FAULT_MARGIN_K * seen.is_doubted[i]
        seen.excess_k[i] = max(model.lasting_deviation_k(rooms, i) - _SUREST_K, 0.0)
        losses_k_h = rooms.room[i, 0, RATE] * model.need_k(rooms, i, climate, room_c)
        seen.fall_k_h[i] = max(losses_k_h, -rooms.drift_k_h[i], _SLOWEST_FALL_K_H)
        # A reading under the floor counts even if its thermometer is doubted, which errs on the safe side.
        reads_cold = latest.indoor_c[i] < min_c and now_s - latest.indoor_s[i] <= homes.stale_s
        seen.is_cold[i] = room_c < min_c or reads_cold
        is_unmetered = now_s - latest.meter_s[i] > 2 * HOUR_S
        seen.is_unsure[i] |= is_unmetered and not seen.is_measured[i]
