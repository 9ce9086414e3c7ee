"""Each home's own thermostat: as a thermometer, and as the limit of the heat that it can store.

A released pump that takes no more heat than holds its room has reached its thermostat. A home whose estimate
has grown too uncertain is released until it shows that. The thresholds were tuned on back-tests.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.kernels import inlined
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.timegrid import HOUR_S
from app.kinds.relay.rooms.homes import UNSURE_K
from app.learning.rooms import model, thermometers
from app.learning.rooms.model import RESISTANCE, ROOM, Climate, Rooms
from app.learning.rooms.thermometers import TRUSTED, Step, Thermometers

# A pump that is still raising its room takes at least this share of what would hold it. The second is for a
# room whose estimate is at the thermostat already, and so needs less evidence.
_RAISING_SHARE, _NEAR_RAISING_SHARE = 1.1, 1.3
_SATISFIED_H = 1.0  # of heat left untaken
_FLAT_OUT_SHARE = 0.85  # of its running power; a pump that runs flat out shows nothing
_OVERSHOOT_K = 0.15
LEAST_HEADROOM_K = 0.5  # a home whose thermostat is no further above its target stores no heat
_TOLERANCE = 0.25


class Thermostats(NamedTuple):
    declined_h: Floats  # the heat that a released pump has left untaken, in hours of what holds its room
    thermostat_offset_k: Floats  # where its thermometer stands while the thermostat holds the room
    is_checking: Bools  # released until it reaches its thermostat


def new_thermostats(count: int) -> Arrays:
    arrays: Arrays = {name: np.zeros(count, np.float32) for name in Thermostats._fields}
    return arrays | {"is_checking": np.zeros(count, np.bool_)}


def held_back_shares(pool: Pool, memory: Memory) -> tuple[float, float]:
    """Return the share of homes whose thermostat stays at the target, and of those with no thermometer."""
    is_held_back = pool.devices.set_point_c - pool.devices.target_c <= LEAST_HEADROOM_K
    if not is_held_back.any():
        return 0.0, 0.0
    return float(is_held_back.mean()), float(np.mean(is_held_back & (memory.devices["standing"] != TRUSTED)))


def eased_kw(pool: Pool, memory: Memory, target_kw: float, reference_kw: float) -> float:
    """Let homes that store no heat, and have no thermometer, draw somewhat over the reference.

    Blocks for every small error would chill them, unseen.
    """
    share = held_back_shares(pool, memory)[1]
    over_kw = (1 + _TOLERANCE) * reference_kw - target_kw
    return target_kw + share**2 * over_kw if over_kw > 0 else target_kw


@inlined
def watch_pump(
    thermostats: Thermostats,
    rooms: Rooms,
    i: int,
    climate: Climate,
    step: Step,
    running_share: float,
    is_trusted: bool,
) -> None:
    """Count the heat that a released pump leaves untaken. `running_share` is its heat while it runs."""
    is_near = not is_trusted and rooms.room[i, 0, ROOM] > step.thermostat_c - 0.3
    need_k = max(model.need_k(rooms, i, climate, step.thermostat_c), 5.0)
    untaken = (_NEAR_RAISING_SHARE if is_near else _RAISING_SHARE) - step.heat_k / need_k
    if rooms.lagged_share[i] >= _FLAT_OUT_SHARE * running_share:
        untaken = -0.3
    thermostats.declined_h[i] = min(
        max(thermostats.declined_h[i] + step.hours * untaken, 0.0), 2 * _SATISFIED_H
    )


@inlined
def follow(rooms: Rooms, own: Thermometers, thermostats: Thermostats, i: int, step: Step) -> None:
    """Learn the thermostat from a live thermometer, or else the room from the thermostat."""
    room_c, is_satisfied = rooms.room[i, 0, ROOM], thermostats.declined_h[i] > _SATISFIED_H
    # The sun can carry a room above its thermostat, and then the pump takes next to nothing.
    heats = rooms.lagged_share[i] * rooms.room[i, 0, RESISTANCE] > 4.0
    if own.standing[i] == TRUSTED and rooms.room_s[i] - own.moved_s[i] < 3 * HOUR_S:
        if is_satisfied and heats:
            offset_k = thermostats.thermostat_offset_k[i]
            offset_k += (thermometers.believed_c(rooms, own, i) - step.thermostat_c) * step.hours / 12
            thermostats.thermostat_offset_k[i] = min(max(offset_k, -3.0), 1.0)
    elif is_satisfied:
        model.set_level(rooms, i, step.thermostat_c if heats else max(step.thermostat_c, room_c), 0.4, True)
    elif heats and room_c > step.thermostat_c + _OVERSHOOT_K and step.change_k > 0:
        model.set_level(rooms, i, step.thermostat_c + _OVERSHOOT_K, 0.2, False)
    own.residual_k[i] -= rooms.room[i, 0, ROOM] - room_c  # what the thermometer showed still holds


@inlined
def schedule_check(thermostats: Thermostats, rooms: Rooms, i: int, stagger: float, is_trusted: bool) -> None:
    """A home with a trusted thermometer needs no check: its next reading will do."""
    most_k = UNSURE_K / 2 if thermostats.is_checking[i] else UNSURE_K * (1 + 0.2 * stagger)
    thermostats.is_checking[i] = not is_trusted and model.lasting_deviation_k(rooms, i) > most_k
