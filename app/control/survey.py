"""Each device's state as the last dispatch saw it, alike for every kind."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Devices
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.settings import ControlSettings
from app.core.timegrid import HOUR_S, SLOT_S
from app.dispatch import plausibility
from app.dispatch.latest import HEARD, INDOOR, METER, TANK, due_s, patiences_s
from app.kinds.registry import KINDS, parts

_FULL_TANK_C = 65.0  # a usual thermostat's upper edge
NO_POWER_S = 2 * HOUR_S  # twice the slowest pace that a meter may have


class Gauges(NamedTuple):
    """The temperature that a device is judged by, and its band. NaN if it has none."""

    temperature_c: Floats
    low_c: Floats
    high_c: Floats
    is_tank: Bools

    @property
    def is_cold(self) -> Bools:
        return self.temperature_c < self.low_c


class Survey(NamedTuple):
    online: Bools
    silent_after_s: Ints  # by its own pace; 0 if it reports every five minutes
    power_kw: Floats  # NaN unless it is recent
    gauges: Gauges  # of recent readings only
    reason: Ints  # for this period's command
    next_reason: Ints
    lacks_thermometer: Bools  # it heats rooms, and has never sent their temperature
    lacks_power: Bools  # it is in contact, but has given no usable power or energy for `NO_POWER_S`
    implausible: Bools  # its indoor temperature has lately failed the plausibility check, or is doubted
    thermometer_moved: Bools  # so it is not stuck
    last_indoor_c: Floats  # however old
    last_indoor_s: Ints
    clock_wrong: Bools | None = None  # only the service can tell

    @property
    def silent(self) -> Bools:
        return ~self.online if self.clock_wrong is None else ~self.online & ~self.clock_wrong


def gauges(
    kind: str, devices: Devices, settings: ControlSettings, indoor_c: Floats, tank_c: Floats
) -> Gauges:
    """A device that heats rooms is judged by them if it reports them, and any other by its tank."""
    is_tank = np.isnan(indoor_c) & ~np.isnan(tank_c) | ~_heats_rooms(kind, devices)
    full_c = np.maximum(devices.max_c, max(_FULL_TANK_C, settings.charge_to_c, settings.tank_floor_c + 1))
    return Gauges(
        temperature_c=np.where(is_tank, tank_c, indoor_c),
        low_c=np.where(is_tank, settings.tank_floor_c, devices.min_c),
        high_c=np.where(is_tank, full_c, devices.max_c),
        is_tank=is_tank,
    )


def survey(pool: Pool, memory: Memory, now_s: int) -> Survey:
    """Call straight after a dispatch."""

    memories = [own for _, own in parts(pool, memory)]

    def of(name: str) -> NDArray[Any]:
        return np.sum([own.devices[name] for own in memories], axis=0)  # other members' rows hold 0

    def recent(sensor: int) -> Bools:
        return np.max([due_s(pool, own, sensor) for own in memories], axis=0) >= np.int64(now_s)

    online, reason = recent(HEARD), of("reason").astype(np.int64)
    indoor_c, tank_c = (
        np.where(recent(INDOOR), of("indoor_c"), np.nan),
        np.where(recent(TANK), of("tank_c"), np.nan),
    )
    implausible = np.any([plausibility.has_failed(own, now_s) for own in memories], axis=0)
    has_moved = np.zeros(len(pool.devices), np.bool_)
    for rooms in filter(None, (kind.rooms(own, now_s) for kind, own in parts(pool, memory))):
        indoor_c = np.where(rooms.is_withheld, np.nan, indoor_c)
        # Between the reports of a thermometer that keeps quiet, the room's estimate stands in.
        indoor_c = np.where(np.isnan(indoor_c) & online & ~implausible, rooms.room_c, indoor_c)
        implausible, has_moved = implausible | rooms.is_doubted, has_moved | rooms.has_moved
    return Survey(
        online=online,
        silent_after_s=patiences_s(of("pace_slots")[:, HEARD], 0),
        power_kw=np.where(recent(METER), of("power_kw"), np.nan),
        gauges=gauges(pool.kind, pool.devices, pool.settings, indoor_c, tank_c),
        reason=reason[:, now_s // SLOT_S % 2],
        next_reason=reason[:, 1 - now_s // SLOT_S % 2],
        lacks_thermometer=(of("indoor_s") == 0) & _heats_rooms(pool.kind, pool.devices),
        lacks_power=online & (of("power_s") < now_s - NO_POWER_S),
        implausible=implausible,
        thermometer_moved=has_moved,
        last_indoor_c=of("indoor_c"),
        last_indoor_s=of("indoor_s"),
    )


def _heats_rooms(kind: str, devices: Devices) -> Bools:
    of_tanks = [name for name, each in KINDS.items() if not each.heats_rooms]
    return ~np.isin(devices.kind, of_tanks) & KINDS[kind].heats_rooms
