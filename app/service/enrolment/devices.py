"""Enrolling, changing and retiring devices."""

from collections.abc import Mapping, Sequence
from typing import Any

from app.core import limits
from app.core.errors import ConflictError, InvalidInputError
from app.kinds.registry import DEVICE_KINDS, MIXED
from app.service.access.callers import Caller, device_for, pool_for, require_in_service
from app.service.enrolment import bands
from app.service.jobs import runner
from app.service.runtime.context import Service
from app.service.runtime.values import fault_of, shown
from app.store import devices, latest_readings, pools, schedules
from app.store.devices import DeviceRecord, DeviceSpec


def enrol(service: Service, caller: Caller, pool_id: str, specs: Sequence[DeviceSpec]) -> int:
    """Enrol all of the devices or none. Return how many were new."""
    with service.transaction() as db:
        kind = pool_for(db, caller, pool_id).kind
    first_with_id: dict[str, DeviceSpec] = {}
    for index, spec in enumerate(specs):
        _check(kind, spec, f"[{index}].")
        if first_with_id.setdefault(spec.id, spec) != spec:
            cause = f"{shown(spec.id)} is listed twice, with different data"
            raise InvalidInputError(f"[{index}].id: {cause}", field=f"[{index}].id")
    with service.transaction() as db:
        require_in_service(pool_for(db, caller, pool_id, for_change=True))
        new_count = devices.add(db, pool_id, specs, service.now_s(db)) if specs else 0
        if new_count < len(first_with_id):
            stored = devices.find_all(db, first_with_id)
            for index, spec in enumerate(specs):
                if cause := _conflict(stored[spec.id], pool_id, spec):
                    field = f"[{index}].id"
                    raise ConflictError(f"{field}: the device {shown(spec.id)} {cause}", field=field)
        if new_count:
            pools.change(db, pool_id)
        return new_count


def read(service: Service, caller: Caller, device_id: str) -> tuple[DeviceRecord, dict[str, Any] | None]:
    """Return a device and its latest reading."""
    with service.transaction() as db:
        record = device_for(db, caller, device_id)
        return record, latest_readings.of_device(db, record.row_id)


def change(
    service: Service,
    caller: Caller,
    device_id: str,
    numbers: Mapping[str, float | None] | None = None,
    *,
    retired: bool | None = None,
) -> DeviceRecord:
    """Set some of the numbers of `DeviceSpec`; retire the device or bring it back."""
    values: dict[str, Any] = dict(numbers or {})
    with service.transaction() as db:
        pool_id = device_for(db, caller, device_id).pool_id
        pool = pools.find(db, pool_id, for_change=True)
        assert pool is not None  # a device's pool is never deleted
        record = device_for(db, caller, device_id)  # again, now that nothing else can change it
        if values.keys() & bands.FIELDS:
            sent = values.get("min_c"), values.get("target_c"), values.get("max_c")
            values |= zip(
                bands.FIELDS, bands.changed(record.kind or pool.kind, _band(record.spec), sent), strict=True
            )
        _check(pool.kind, record.spec._replace(**values), "")
        if retired:
            if record.retired_s is None:
                runner.settle_now(service, db, pool_id)
            values["retired_s"] = record.retired_s or service.now_s(db)
        elif retired is not None and record.retired_s is not None:
            require_in_service(pool)
            values["retired_s"] = None
            schedules.withdraw(db, pool_id, record.row_id)  # or its old commands would be valid again
        if values:
            devices.change(db, record.row_id, **values)
            pools.change(db, pool_id)
        return device_for(db, caller, device_id)


def _conflict(stored: DeviceRecord, pool_id: str, spec: DeviceSpec) -> str:
    if stored.pool_id != pool_id:
        return "is enrolled in another pool, and ids are shared by all pools"
    if stored.retired_s is not None:
        return 'is retired; PATCH it with {"retired": false} to bring it back'
    if stored.kind != spec.kind:
        return f"is enrolled as {stored.kind}, and a kind cannot change; retire it, and use a new id"
    if stored.spec != spec:
        return "is enrolled with other data; PATCH it to change that"
    return ""


def _band(spec: DeviceSpec) -> bands.Band:
    return spec.min_c, spec.target_c, spec.max_c


def _check(kind: str, spec: DeviceSpec, row: str) -> None:
    if cause := fault_of("rated_kw", spec.rated_kw, limits.RATED_KW):
        if spec.rated_kw > limits.RATED_KW.high and spec.rated_kw not in limits.NO_VALUE_CODES:
            cause = f"{spec.rated_kw:g} looks like watts; send kW, at most {limits.RATED_KW.high:g}"
        raise InvalidInputError(f"{row}rated_kw: {cause}", field=f"{row}rated_kw")
    if kind == MIXED and spec.kind is None:
        cause = f"is required in a mixed pool; give {', '.join(DEVICE_KINDS)}"
        raise InvalidInputError(f"{row}kind: {cause}", field=f"{row}kind")
    if kind != MIXED and spec.kind is not None:
        cause = f"this pool takes only {kind} devices; a {spec.kind} one needs its own pool, or a mixed one"
        raise InvalidInputError(f"{row}kind: {cause}", field=f"{row}kind")
    bands.check(spec.kind or kind, _band(spec), row)
    if spec.thermostat_c is not None:
        bands.check_room_thermostat(spec.kind or kind, spec.thermostat_c, spec.min_c, row)
