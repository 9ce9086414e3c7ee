"""Reading, changing and retiring one device."""

from collections.abc import Mapping
from typing import Any

from app.core import limits
from app.core.errors import ConflictError, InvalidInputError
from app.kinds.registry import DEVICE_KINDS, MIXED
from app.service.access.callers import Caller, device_for, require_in_service
from app.service.enrolment import bands
from app.service.jobs import recount, runner
from app.service.runtime.context import Service
from app.service.runtime.values import fault_of
from app.service.trading import withdrawals
from app.store import devices, latest_readings, pools, schedules
from app.store.devices import DeviceRecord, DeviceSpec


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
    seen: Mapping[str, float | None] | None = None,
) -> DeviceRecord:
    """Set some of the numbers of `DeviceSpec`; retire the device or bring it back.

    `seen` has numbers as the caller last saw them. To overwrite a later change of one is a conflict.
    """
    with service.transaction() as db:
        pool_id = device_for(db, caller, device_id).pool_id
        pool = pools.find(db, pool_id, for_change=True)
        assert pool is not None  # a device's pool is never deleted
        record = device_for(db, caller, device_id)  # again, now that nothing else can change it
        spec = changed(pool.kind, record.spec, numbers or {})
        _require_as_seen(record, seen or {}, spec)
        check(pool.kind, spec, "")
        values = {name: getattr(spec, name) for name in devices.NUMBERS} if numbers else {}
        if retired:
            if record.retired_s is None:
                runner.settle_now(service, db, pool_id)
            values["retired_s"] = record.retired_s or service.now_s(db)
        elif retired is not None and record.retired_s is not None:
            require_in_service(pool)
            values["retired_s"] = None
            # Or its old commands would be valid again.
            schedules.withdraw(db, pool_id, record.row_id, service.now_s(db))
        if values:
            devices.change(db, record.row_id, **values)
            withdrawals.follow(service, db, pools.change(db, pool_id))
        if retired and record.retired_s is None:
            recount.without(service, db, pool_id, record.row_id)
        return device_for(db, caller, device_id)


def changed(pool_kind: str, stored: DeviceSpec, numbers: Mapping[str, float | None]) -> DeviceSpec:
    """Return the device with these numbers set, unchecked."""
    values: dict[str, Any] = dict(numbers)
    if values.keys() & bands.FIELDS:
        band = bands.changed(stored.kind or pool_kind, band_of(stored), _sent_band(numbers))
        values |= zip(bands.FIELDS, band, strict=True)
    return stored._replace(**values)


def warnings_of(
    service: Service, caller: Caller, device_id: str, numbers: Mapping[str, float | None]
) -> list[str]:
    """Say what `change` will assume of these numbers."""
    if not numbers.keys() & bands.FIELDS:
        return []
    with service.transaction() as db:
        record = device_for(db, caller, device_id)
        pool = pools.find(db, record.pool_id)
    assert pool is not None  # a device's pool is never deleted
    kind, before, sent = record.kind or pool.kind, band_of(record.spec), _sent_band(numbers)
    is_set_aside = bands.is_set_aside(kind, sent, bands.changed(kind, before, sent))
    return [bands.set_aside_warning(record.id, kind, before)] if is_set_aside else []


def _sent_band(numbers: Mapping[str, float | None]) -> bands.SentBand:
    return numbers.get("min_c"), numbers.get("target_c"), numbers.get("max_c")


def _require_as_seen(record: DeviceRecord, seen: Mapping[str, float | None], spec: DeviceSpec) -> None:
    for name, value in seen.items():
        if (stored := getattr(record, name)) not in (value, getattr(spec, name)):
            change = "cleared it" if stored is None else f"changed it to {stored:g}"
            cause = f"someone else has {change} meanwhile; send yours again to replace that"
            raise ConflictError(f"{name}: {cause}", field=name)


def band_of(spec: DeviceSpec) -> bands.Band:
    return spec.min_c, spec.target_c, spec.max_c


def check(kind: str, spec: DeviceSpec, row: str) -> None:
    """`kind` is its pool's, and `row` goes before the name of a field at fault."""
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
    bands.check(spec.kind or kind, band_of(spec), row)
    if spec.thermostat_c is not None:
        bands.check_room_thermostat(spec.kind or kind, spec.thermostat_c, spec.min_c, row)
