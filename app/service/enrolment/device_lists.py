"""Enrolling a list of devices, and bringing the enrolled ones into line with a newer list."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, NoReturn

from sqlalchemy import Connection

from app.core.errors import ConflictError, InvalidInputError
from app.service.access import audit
from app.service.access.callers import Caller, pool_for, require_in_service
from app.service.enrolment import bands
from app.service.enrolment.devices import band_of, changed, check
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.service.trading import withdrawals
from app.store import devices, pools
from app.store.devices import NUMBERS, DeviceRecord, DeviceSpec
from app.store.pools import PoolRecord


class OnConflict(StrEnum):
    """What to do about a list that gives other data for devices that are enrolled."""

    REFUSE = "refuse"
    PREVIEW = "preview"
    UPDATE = "update"


class ListedDevice(NamedTuple):
    """What a list says of a device. None is a value that it does not give."""

    id: str
    rated_kw: float | None
    min_c: float | None = None
    target_c: float | None = None
    max_c: float | None = None
    sg_ready_version: float | None = None
    thermostat_c: float | None = None
    kind: str | None = None

    @property
    def band(self) -> bands.SentBand:
        return self.min_c, self.target_c, self.max_c

    def to_spec(self, pool_kind: str, row: str = "", why_required: str = "") -> DeviceSpec:
        """Return it as a new device, with the defaults for what is not given."""
        if self.rated_kw is None:
            raise InvalidInputError(f"{row}rated_kw: is required{why_required}", field=f"{row}rated_kw")
        band = bands.completed(self.kind or pool_kind, self.band)
        own_kind = None if self.kind == pool_kind else self.kind
        return DeviceSpec(self.id, self.rated_kw, *band, self.sg_ready_version, self.thermostat_c, own_kind)


class Difference(NamedTuple):
    device: str
    field: str
    stored: float | None
    new: float | None


@dataclass
class Comparison:
    """A list beside what is stored."""

    new: list[DeviceSpec] = field(default_factory=list)
    changed: list[DeviceSpec] = field(default_factory=list)  # as they will be
    differences: list[Difference] = field(default_factory=list)  # of the changed ones, in the list's order
    retired: list[str] = field(default_factory=list)  # no list changes these, or brings them back
    unchanged: int = 0
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def fingerprint(self) -> str:
        """Stands for all that an update would do."""
        digest = hashlib.sha256()
        for each in (*self.new, *self.differences):
            digest.update(repr(tuple(each)).encode(errors="replace"))
        return digest.hexdigest()[:32]

    @property
    def by_field(self) -> dict[str, int]:
        return dict(Counter(each.field for each in self.differences))


def enrol(
    service: Service, caller: Caller, pool_id: str, listed: Sequence[ListedDevice]
) -> tuple[int, list[str]]:
    """Enrol all of the devices or none. Return how many were new, and warnings."""
    with service.transaction() as db:
        kind = pool_for(db, caller, pool_id).kind
    specs = [each.to_spec(kind, f"[{index}].") for index, each in enumerate(listed)]
    first_with_id: dict[str, DeviceSpec] = {}
    for index, spec in enumerate(specs):
        check(kind, spec, f"[{index}].")
        if first_with_id.setdefault(spec.id, spec) != spec:
            _refuse_repeat(listed, index)
    warnings = _warnings(kind, zip(listed, specs, strict=True), {})
    with service.transaction() as db:
        require_in_service(pool_for(db, caller, pool_id, for_change=True))
        new_count = devices.add(db, pool_id, specs, service.now_s(db)) if specs else 0
        if new_count < len(first_with_id):
            stored = devices.find_all(db, first_with_id)
            for index, spec in enumerate(specs):
                if cause := _conflict(stored[spec.id], pool_id, spec):
                    _refuse(index, spec.id, cause)
        if new_count:
            withdrawals.follow(service, db, pools.change(db, pool_id))
        return new_count, warnings


def compare(service: Service, caller: Caller, pool_id: str, listed: Sequence[ListedDevice]) -> Comparison:
    """Return what `update` would do, and change nothing."""
    with service.transaction() as db:
        return _compare(db, pool_for(db, caller, pool_id), listed)


def update(
    service: Service,
    caller: Caller,
    pool_id: str,
    listed: Sequence[ListedDevice],
    *,
    fingerprint: str | None = None,
) -> Comparison:
    """Enrol the new devices and set the values given for the others, all or none. It audits itself.

    With the `fingerprint` of a comparison, it does what that showed or nothing.
    """
    with service.transaction() as db:
        # A long list takes seconds to compare, and the pool's lock would hold up a release meanwhile.
        before = pool_for(db, caller, pool_id)
        found = _compare(db, before, listed)
        entries = _audit_entries(found)
        pool = pool_for(db, caller, pool_id, for_change=True)
        if pool.version != before.version:
            entries = _audit_entries(found := _compare(db, pool, listed))
        if not found.new and not found.changed:
            return found
        if fingerprint is not None and fingerprint != found.fingerprint:
            cause = "the list or its devices have changed since the preview; make a new one"
            raise ConflictError(f"fingerprint: {cause}", field="fingerprint")
        if found.new and devices.add(db, pool_id, found.new, service.now_s(db)) < len(found.new):
            raise ConflictError("some of the new ids were enrolled in another pool just now", field="id")
        if found.changed:
            devices.change_all(db, found.changed)
        withdrawals.follow(service, db, pools.change(db, pool_id))
        audit.record_each(service, db, caller, pool_id, "change device", entries)
        summary = f"enrolled: {len(found.new)}, changed: {len(found.changed)}"
        audit.record_each(service, db, caller, pool_id, "update devices", {pool_id: summary})
        return found


def _compare(db: Connection, pool: PoolRecord, listed: Sequence[ListedDevice]) -> Comparison:
    require_in_service(pool)
    stored, found = devices.find_all(db, {each.id for each in listed}), Comparison()
    first_with_id: dict[str, ListedDevice] = {}
    results: list[tuple[ListedDevice, DeviceSpec]] = []
    for index, sent in enumerate(listed):
        if first := first_with_id.get(sent.id):
            if first != sent:
                _refuse_repeat(listed, index)
            continue
        first_with_id[sent.id] = sent
        if (record := stored.get(sent.id)) is None:
            spec = sent.to_spec(pool.kind, f"[{index}].", f", since {shown(sent.id)} is not enrolled yet")
            check(pool.kind, spec, f"[{index}].")
            found.new.append(spec)
            results.append((sent, spec))
            continue
        if cause := _lasting_conflict(record, pool.id, sent.kind not in (None, record.kind or pool.kind)):
            _refuse(index, sent.id, cause.format(kind=record.kind or pool.kind))
        given = {name: value for name in NUMBERS if (value := getattr(sent, name)) is not None}
        if record.retired_s is not None:
            found.retired.append(sent.id)
            continue
        results.append((sent, spec := changed(pool.kind, record.spec, given)))
        if spec == record.spec:
            found.unchanged += 1
        else:
            check(pool.kind, spec, f"[{index}].")
            found.changed.append(spec)
            found.differences += _differences(record, spec)
    found.warnings = _warnings(pool.kind, results, stored)
    return found


def _warnings(
    pool_kind: str, results: Iterable[tuple[ListedDevice, DeviceSpec]], stored: Mapping[str, DeviceRecord]
) -> list[str]:
    """Tell of heaters that were sent a room's band: once for those that had a thermostat, once for others."""
    by_loss: dict[bool, list[tuple[str, str, bands.Band]]] = defaultdict(list)
    for sent, spec in results:
        if bands.is_set_aside(kind := spec.kind or pool_kind, sent.band, band_of(spec)):
            before = band_of(stored[spec.id].spec if spec.id in stored else spec)
            by_loss[bands.is_thermostat(kind, before)].append((spec.id, kind, before))
    return [bands.set_aside_warning(*heaters[0], len(heaters)) for heaters in by_loss.values()]


def _differences(stored: DeviceRecord, spec: DeviceSpec) -> list[Difference]:
    pairs = ((name, getattr(stored, name), getattr(spec, name)) for name in NUMBERS)
    return [Difference(spec.id, name, old, new) for name, old, new in pairs if old != new]


def _audit_entries(found: Comparison) -> dict[str, str]:
    """A home has an entry of its own, so that an export finds it and an erasure redacts it."""
    return {
        device_id: ", ".join(f"{each.field}: {_said(each.new)} (was {_said(each.stored)})" for each in own)
        for device_id, own in groupby(found.differences, lambda each: each.device)
    }


def _said(value: float | None) -> str:
    return "null" if value is None else str(value)


def _lasting_conflict(stored: DeviceRecord, pool_id: str, has_other_kind: bool) -> str:
    """Return what not even an update can settle."""
    if stored.pool_id != pool_id:
        return "is enrolled in another pool, and ids are shared by all pools"
    if has_other_kind:
        return "is enrolled as {kind}, and a kind cannot change; retire it, and use a new id"
    return ""


def _conflict(stored: DeviceRecord, pool_id: str, spec: DeviceSpec) -> str:
    if stored.pool_id == pool_id and stored.retired_s is not None:
        return 'is retired; PATCH it with {"retired": false} to bring it back'
    if cause := _lasting_conflict(stored, pool_id, stored.kind != spec.kind):
        return cause.format(kind=stored.kind)
    if differences := _differences(stored, spec):
        said = ", ".join(f"{each.field} {_said(each.stored)}, not {_said(each.new)}" for each in differences)
        return (
            f"is enrolled with other data ({said}); send the list with on_conflict=preview to see "
            "all that differs, and with on_conflict=update to apply it"
        )
    return ""


def _refuse(index: int, device_id: str, cause: str) -> NoReturn:
    raise ConflictError(f"[{index}].id: the device {shown(device_id)} {cause}", field=f"[{index}].id")


def _refuse_repeat(listed: Sequence[ListedDevice], index: int) -> NoReturn:
    device_id = listed[index].id
    first = next(place for place, each in enumerate(listed) if each.id == device_id)
    cause = f"{shown(device_id)} is listed twice, with different data: here and at [{first}]"
    raise InvalidInputError(f"[{index}].id: {cause}", field=f"[{index}].id")
