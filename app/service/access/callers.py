"""Who is calling, and what their key reaches."""

from dataclasses import dataclass, field
from enum import StrEnum

from sqlalchemy import Connection

from app.core.errors import ConflictError, ForbiddenError, NotFoundError
from app.service.runtime.values import shown
from app.store import devices, pools
from app.store.devices import DeviceRecord
from app.store.pools import PoolRecord

FEW_HOMES = 10
RELEASED_NOTE = "The pool is released, so it makes no bids until it is resumed."


class Role(StrEnum):
    OPERATOR = "operator"
    GATEWAY = "gateway"
    BRP = "brp"


@dataclass(frozen=True)
class Caller:
    """A key's role and scope. None is no limit; where both limits are set, both apply."""

    role: Role
    pools: frozenset[str] | None = None
    devices: frozenset[str] | None = None
    key_id: int | None = field(default=None, compare=False)
    key_name: str | None = field(default=None, compare=False)

    @property
    def is_limited(self) -> bool:
        return self.pools is not None or self.devices is not None

    @property
    def has_few_homes(self) -> bool:
        """Such a key lies in a home's gateway, where anyone may get at it, and it needs little."""
        return self.devices is not None and len(self.devices) <= FEW_HOMES

    def reaches_pool(self, pool_id: str) -> bool:
        """Whether it reaches the pool as a whole, which a key limited to devices never does."""
        return self.devices is None and (self.pools is None or pool_id in self.pools)

    def reaches_device(self, device_id: str, pool_id: str | None) -> bool:
        """`pool_id` is None for an unknown device. A limited key cannot tell that from another's device."""
        in_devices = self.devices is None or device_id in self.devices
        return in_devices and (self.pools is None or pool_id in self.pools)

    def require_pool(self, pool_id: str) -> None:
        if not self.reaches_pool(pool_id):
            raise ForbiddenError(f"the pool {shown(pool_id)} is outside this key's scope", field="pool")

    def require_device(self, device_id: str, pool_id: str | None) -> None:
        if not self.reaches_device(device_id, pool_id):
            raise ForbiddenError(f"the device {shown(device_id)} is outside this key's scope", field="device")
        if pool_id is None:
            raise NotFoundError(f"unknown device {shown(device_id)}", field="device")


def pool_for(db: Connection, caller: Caller, pool_id: str, *, for_change: bool = False) -> PoolRecord:
    caller.require_pool(pool_id)
    record = pools.find(db, pool_id, for_change=for_change)
    if record is None:
        raise NotFoundError(f"unknown pool {shown(pool_id)}", field="pool")
    return record


def require_in_service(record: PoolRecord) -> None:
    if record.retired_s is not None:
        cause = 'is retired; PATCH it with {"retired": false} to bring it back'
        raise ConflictError(f"the pool {shown(record.id)} {cause}", field="pool")


def require_steered(record: PoolRecord) -> None:
    if record.released_s is not None:
        cause = "is released, so its devices run free; an operator must resume it first"
        raise ConflictError(f"the pool {shown(record.id)} {cause}", field="pool")


def device_for(db: Connection, caller: Caller, device_id: str) -> DeviceRecord:
    found = devices.find_all(db, [device_id])
    caller.require_device(device_id, found[device_id].pool_id if found else None)
    return found[device_id]


def require_zone(caller: Caller, zone: str, pools_in_zone: list[PoolRecord]) -> None:
    """A zone's prices steer and settle all of its pools, so a limited key must reach them all."""
    reaches_all = bool(pools_in_zone) and all(caller.reaches_pool(pool.id) for pool in pools_in_zone)
    if caller.is_limited and not reaches_all:
        raise ForbiddenError(f"the prices of {zone} affect pools outside this key's scope", field="zone")
