"""What the gateways poll."""

from sqlalchemy import Connection

from app.core.errors import ForbiddenError, InvalidInputError, UnavailableError
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.store import pools, schedules
from app.store.schedules import DeviceSchedule


def read(
    service: Service, caller: Caller, *, device_id: str | None, pool_id: str | None
) -> tuple[list[DeviceSchedule], int]:
    """Return the schedules of one device or one pool, and the time now."""
    with service.whatever_the_clock(), service.transaction() as db:
        now_s = service.now_s(db)
        if device_id is not None and pool_id is None:
            found = schedules.read(db, now_s, device_ids=[device_id])
            caller.require_device(device_id, found[0].pool_id if found else None)
        elif device_id is not None or pool_id is None:
            raise InvalidInputError("give either device or pool", field="device")
        elif caller.devices is None:
            pool_for(db, caller, pool_id)
            found = schedules.read(db, now_s, pool_id=pool_id)
        else:
            found = schedules.read(db, now_s, pool_id=pool_id, device_ids=caller.devices)
            if not found or not caller.reaches_device(found[0].device_id, pool_id):
                raise ForbiddenError(f"the pool {shown(pool_id)} is outside this key's scope", field="pool")
        # Under a distrusted clock, gateways are told nothing but that their pool is released.
        if (fault := service.clock_fault) and not (found and _is_released(db, found[0].pool_id)):
            raise UnavailableError(fault)
        return found, now_s


def _is_released(db: Connection, pool_id: str) -> bool:
    pool = pools.find(db, pool_id)
    return pool is not None and pool.released_s is not None
