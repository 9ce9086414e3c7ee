"""Creating, changing and retiring pools."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app.core.errors import ConflictError, InvalidInputError
from app.core.settings import ControlSettings, control_settings
from app.kinds.registry import KINDS
from app.market import calendar
from app.service.access.callers import Caller, pool_for, require_in_service
from app.service.jobs import runner
from app.service.jobs.overrides import RELEASED
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.service.trading import withdrawals
from app.store import alerts, pools
from app.store.pools import PoolRecord, PoolSpec


def create(service: Service, caller: Caller, spec: PoolSpec) -> tuple[PoolRecord, bool]:
    """Return the pool, and whether it is new."""
    caller.require_pool(spec.id)
    calendar.time_zone(spec.zone)
    spec = replace(spec, settings=_checked(spec.settings))
    with service.transaction() as db:
        is_new = pools.add(db, spec, service.now_s(db))
        record = pool_for(db, caller, spec.id)
        if differences := record.differences(spec):
            cause = f"exists with another {' and '.join(differences)}"
            raise ConflictError(f"id: the pool {shown(spec.id)} {cause}", field="id")
        if spec.kind not in KINDS:
            supported = ", ".join(KINDS)
            cause = f"{shown(spec.kind)} is not a kind that this release controls; it controls: {supported}"
            raise InvalidInputError(f"kind: {cause}", field="kind")
        require_in_service(record)
        return record, is_new


def read(service: Service, caller: Caller, pool_id: str) -> PoolRecord:
    with service.transaction() as db:
        return pool_for(db, caller, pool_id)


def page(service: Service, caller: Caller, *, after: str, limit: int) -> list[PoolRecord]:
    among = caller.pools if caller.devices is None else frozenset()
    with service.transaction() as db:
        return pools.page(db, among=among, after=after, limit=limit)


def change(service: Service, caller: Caller, pool_id: str, changes: Mapping[str, Any]) -> PoolRecord:
    """Set the fields named in `changes`. `settings` is merged, and None gives a setting its default again."""
    values = dict(changes)
    with service.transaction() as db:
        record = pool_for(db, caller, pool_id, for_change=True)
        if "settings" in values:
            merged = {} if values["settings"] is None else record.settings | values["settings"]
            values["settings"] = _checked(merged)
        if (retired := values.pop("retired", None)) is not None:
            values["retired_s"] = (record.retired_s or service.now_s(db)) if retired else None
        if all(getattr(record, name) == value for name, value in values.items()):
            return record
        tariff = values.get("settings", record.settings).get("tariff")
        if retired or tariff != record.settings.get("tariff"):
            runner.settle_now(service, db, pool_id)
        if retired is False and record.released_s is not None:  # retiring it closed this alert
            alerts.report(db, pool_id, service.now_s(db), RELEASED)
        record = pools.change(db, pool_id, **values)
        if retired is not None:
            withdrawals.follow(service, db, record)
        return record


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    # null gives a setting its default. Under a mistyped name it is passed on, to be refused.
    known = ControlSettings.model_fields
    given = {name: value for name, value in settings.items() if value is not None or name not in known}
    return control_settings(given).model_dump(mode="json", include=set(given))
