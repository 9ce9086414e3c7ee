"""The homes as the rooms' kernels take them."""

from typing import NamedTuple

from app.core.arrays import Floats
from app.core.kernels import inlined
from app.core.pool import Pool
from app.core.timegrid import MINUTE_S
from app.learning.rooms import model
from app.learning.rooms.model import Climate, Rooms

UNSURE_K = 0.9  # a room whose lasting deviation is greater is checked against its thermostat


class Homes(NamedTuple):
    rated_kw: Floats
    min_c: Floats
    target_c: Floats
    set_point_c: Floats
    stale_s: int


def homes_of(pool: Pool) -> Homes:
    devices = pool.devices
    return Homes(
        devices.rated_kw,
        devices.min_c,
        devices.target_c,
        devices.set_point_c,
        pool.settings.stale_minutes * MINUTE_S,
    )


@inlined
def begin_unknown(rooms: Rooms, homes: Homes, i: int, climate: Climate, now_s: int) -> None:
    if rooms.room_s[i] == 0:
        model.begin(rooms, i, climate, homes.target_c[i], 2 * UNSURE_K, now_s)
