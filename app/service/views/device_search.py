"""The device list, and one device's view. Neither looks at the pool's other devices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.control.survey import gauges
from app.core.arrays import Floats, Ints
from app.core.commands import wire_fields
from app.core.devices import Devices
from app.core.errors import InvalidInputError
from app.core.flags import Flag
from app.core.settings import control_settings
from app.core.timegrid import DAY_S, MINUTE_S, SLOT_S
from app.dispatch.reasons import Reason
from app.kinds.registry import KINDS
from app.service.access.callers import Caller, device_for, pool_for
from app.service.enrolment import bands
from app.service.gateways import counted_power
from app.service.jobs import snapshot
from app.service.jobs.steering import CAUSES, Fact
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.service.views import explanations, spells
from app.service.views.spells import HELD_BACK, Spell
from app.store import device_search, pools, snapshots
from app.store.device_search import Found
from app.store.devices import DeviceRecord
from app.store.measurements import Batch
from app.store.pools import PoolRecord

MOST_SEARCH_CHARACTERS = 200
_MOST_READINGS = 10_000
_FEW_MATCHES = 2000


class Filter(StrEnum):
    COLD = "cold"
    SILENT = "silent"
    MISBEHAVING = "misbehaving"
    OPTED_OUT = "opted-out"


class Sort(StrEnum):
    ENROLLED = "enrolled"  # by id in a search
    COLDEST = "coldest"


@dataclass(frozen=True)
class DeviceRow:
    record: DeviceRecord
    cursor: int  # give it as `after` for the page that follows this row
    kind: str
    zone: str
    heard_s: int | None
    power_kw: float | None
    temperature_c: float | None  # of its rooms, or of its tank if `is_tank`
    is_tank: bool
    low_c: float  # the band of that temperature
    high_c: float
    is_cold: bool
    is_silent: bool
    flags: dict[str, int]  # since when each has stood
    opted_out_until_s: int | None
    state: str  # blocked, released, held, charged, storing heat, on its own thermostat, or running free

    @property
    def thermostat_band_c(self) -> tuple[float, float] | None:
        """Where a water heater starts and stops on its own, if that was given."""
        band = self.record.min_c, self.record.target_c, self.record.max_c
        return (band[0], band[2]) if bands.is_thermostat(self.kind, band) else None

    @property
    def shown_band(self) -> tuple[str, float, float]:
        """The name and the limits of the band that an operator knows the device by."""
        if self.thermostat_band_c:
            return "Thermostat", *self.thermostat_band_c
        if assumed_c := KINDS[self.kind].thermostat_band_c:
            return "Assumed thermostat", assumed_c[0], assumed_c[-1]
        return "Band", self.low_c, self.high_c


@dataclass(frozen=True)
class DeviceView:
    row: DeviceRow
    pool: PoolRecord
    time_s: int
    why: str  # one sentence
    unsteered_by: str | None  # one of `steering.CAUSES`
    commands: list[tuple[int, str]]  # its schedule: each start, and the state from then on
    valid_until_s: int | None
    readings: Batch  # `time_s`, and `column(name)` for power_kw, indoor_c, tank_c, blocked and other sensors
    spells: list[Spell]  # in which it was held back or made to store heat


def page(
    service: Service,
    caller: Caller,
    pool_id: str,
    *,
    search: str = "",
    only: Filter | None = None,
    cause: str | None = None,
    sort: Sort = Sort.ENROLLED,
    after: int = 0,
    limit: int = 50,
) -> list[DeviceRow]:
    """`search` is the start of an id, in any case. Cold, silent and causes are as of the last step."""
    search = _prefix(search)
    if cause is not None and cause not in CAUSES:
        raise InvalidInputError(f"cause: {shown(cause)} is none of {', '.join(CAUSES)}", field="cause")
    if cause and only:
        raise InvalidInputError("cause: give it or a filter, not both", field="cause")
    with service.transaction() as db:
        pool, now_s = pool_for(db, caller, pool_id), service.now_s(db)
        keys = _keys(db, pool_id, now_s, search, only, cause, sort, after, limit)
        sorted_c = snapshot.temperatures_of_c(keys) if sort == Sort.COLDEST else None
        return _rows(pool, device_search.read(db, snapshot.rows_of(keys), now_s), keys, now_s, sorted_c)


def across_pools(
    service: Service, caller: Caller, search: str, *, after: int = 0, limit: int = 50
) -> list[DeviceRow]:
    """Return the devices whose id starts so, in any case, by id, in every pool that the key reaches."""
    with service.transaction() as db:
        scope = {"pool_ids": caller.pools, "device_ids": caller.devices}
        rows = device_search.in_any_pool(db, _prefix(search), **scope, after=after, limit=limit)
        now_s = service.now_s(db)
        found = device_search.read(db, rows, now_s)
        named = frozenset(each.record.pool_id for each in found)
        by_row: dict[int, DeviceRow] = {}
        for pool in pools.page(db, among=named, after="", limit=len(named)):
            own = [each for each in found if each.record.pool_id == pool.id]
            keys = np.array([each.record.row_id for each in own])
            by_row |= {row.cursor: row for row in _rows(pool, own, keys, now_s, None)}
        return [by_row[row] for row in rows.tolist()]


def device_view(
    service: Service, caller: Caller, device_id: str, *, back_s: int = DAY_S, ago_s: int = 0
) -> DeviceView:
    """Its readings and spells are those of the `back_s` that ended `ago_s` before now."""
    with service.transaction() as db:
        device, now_s = device_for(db, caller, device_id), service.now_s(db)
        pool, rows = pools.find(db, device.pool_id), np.array([device.row_id])
        assert pool is not None  # a device's pool is never deleted
        (found,) = device_search.read(db, rows, now_s)
        (row,) = _rows(pool, [found], rows, now_s, None)
        stepped_s, _ = snapshots.figures(db, pool.id) or (0, None)
        reasons = dict(enumerate(snapshot.reasons_of(db, pool.id, device.row_id), stepped_s // SLOT_S))
        from_s, to_s = now_s - ago_s - back_s, now_s - ago_s
        readings = counted_power.read(db, rows, from_s=from_s, to_s=to_s + 1, limit=_MOST_READINGS)
        return DeviceView(
            row=row,
            pool=pool,
            time_s=now_s,
            why=_why(pool, row, reasons.get(now_s // SLOT_S, Reason.UNKNOWN)),
            unsteered_by=_unsteered_by(pool, row, reasons.values()),
            commands=[(start_s, explanations.state_of(fields)) for start_s, fields in _commands(found)],
            valid_until_s=found.schedule.valid_until_s,
            readings=readings,
            spells=spells.read(db, device.row_id, readings, from_s, to_s) if back_s else [],
        )


def _prefix(search: str) -> str:
    if len(search := search.strip()) > MOST_SEARCH_CHARACTERS or "\0" in search:
        fault = f"an id has at most {MOST_SEARCH_CHARACTERS} characters, and no NUL"
        raise InvalidInputError(f"search: {fault}", field="search")
    return search


def _keys(
    db: Connection,
    pool_id: str,
    now_s: int,
    search: str,
    only: Filter | None,
    cause: str | None,
    sort: Sort,
    after: int,
    limit: int,
) -> Ints:
    among = {
        Filter.MISBEHAVING: device_search.flagged(pool_id),
        Filter.OPTED_OUT: device_search.opted_out(pool_id, now_s),
        None: None,
    }.get(only)
    name = f"cause {cause} {sort}" if cause else f"{only if only and among is None else 'all'} {sort}"
    if name == "all enrolled":
        return device_search.matching(db, pool_id, prefix=search, among=among, after=after, limit=limit)
    if not search and among is None:
        return snapshots.keys(db, pool_id, name, after=after, limit=limit)
    rows = device_search.matching(db, pool_id, prefix=search, among=among, after=0, limit=_FEW_MATCHES)
    # Where many match, the head of the list holds a page of them. Where few do, all of them are known.
    found, taken = rows[:0], None if len(rows) < _FEW_MATCHES else 4 * limit
    while len(rows) and len(found) < limit:
        keys = snapshots.keys(db, pool_id, name, after=after, limit=taken)
        listed = snapshot.rows_of(keys)
        wanted = device_search.among_rows(db, listed, prefix=search, among=among) if taken else rows
        found = np.append(found, keys[np.isin(listed, wanted)])
        if taken is None or len(keys) < taken:
            break
        after, taken = int(keys[-1]), 4 * taken
    return found[:limit]


def _rows(
    pool: PoolRecord, found: list[Found], keys: Ints, now_s: int, sorted_c: Floats | None
) -> list[DeviceRow]:
    settings, records = control_settings(pool.settings), [each.record for each in found]
    numbers = [(each.rated_kw, each.min_c, each.target_c, each.max_c) for each in records]
    rated_kw, min_c, target_c, max_c = np.array(numbers).reshape(-1, 4).T
    kinds = np.array([each.kind or "" for each in records], np.str_)
    indoor_c, tank_c = np.array([(each.indoor_c, each.tank_c) for each in found], float).reshape(-1, 2).T
    seen = gauges(
        pool.kind, Devices(rated_kw, min_c, target_c, max_c, kind=kinds), settings, indoor_c, tank_c
    )
    if sorted_c is not None:  # or newer readings would show the list out of order
        seen = seen._replace(temperature_c=sorted_c)
    is_cold = seen.is_cold
    is_heard = [
        (each.heard_s or 0) >= now_s - max(settings.stale_minutes, each.silent_after_minutes or 0) * MINUTE_S
        for each in found
    ]
    return [
        DeviceRow(
            record=each.record,
            cursor=int(keys[at]),
            kind=each.record.kind or pool.kind,
            zone=pool.zone,
            heard_s=each.heard_s,
            power_kw=each.power_kw,
            temperature_c=None if np.isnan(seen.temperature_c[at]) else float(seen.temperature_c[at]),
            is_tank=bool(seen.is_tank[at]),
            low_c=float(seen.low_c[at]),
            high_c=float(seen.high_c[at]),
            is_cold=bool(is_cold[at]) and is_heard[at],
            is_silent=not is_heard[at] and Flag.CLOCK_WRONG not in (each.flags or {}),
            flags=each.flags or {},
            opted_out_until_s=each.opted_out_until_s if (each.opted_out_until_s or 0) > now_s else None,
            state=explanations.state_of(_in_force(each, now_s)),
        )
        for at, each in enumerate(found)
    ]


def _commands(found: Found) -> list[tuple[int, Mapping[str, Any]]]:
    return [(start_s, wire_fields(code)) for start_s, code in found.schedule.commands]


def _in_force(found: Found, now_s: int) -> Mapping[str, Any] | None:
    begun = [fields for start_s, fields in _commands(found) if start_s <= now_s]
    return begun[-1] if begun and now_s <= (found.schedule.valid_until_s or 0) else None


def _unsteered_by(pool: PoolRecord, row: DeviceRow, reasons: Iterable[Reason]) -> str | None:
    """Return the first cause that it shows a sign of. Of the dispatcher's `reasons`, the newest counts."""
    facts = {
        Fact.RELEASED: pool.released_s is not None,
        Fact.OPTED_OUT: row.opted_out_until_s is not None,
        Fact.SILENT: row.is_silent,
    }
    newest = [reason for reason in reasons if reason != Reason.UNKNOWN][-1:]
    signs = {*(fact for fact, holds in facts.items() if holds), *row.flags, *newest}
    return next(
        (name for name, each in CAUSES.items() if not each.is_steered and signs & {*each.signs}), None
    )


def _why(pool: PoolRecord, row: DeviceRow, reason: Reason) -> str:
    if row.record.retired_s is not None:
        waits = ", and waits for its turn to go free" if row.state in HELD_BACK else ""
        return explanations.because(row.state, f"it is retired{waits}")
    if pool.released_s is not None:
        return explanations.because(row.state, "an operator has released the whole pool")
    if row.opted_out_until_s is not None:
        return explanations.because(row.state, "the home has opted out")
    if Flag.CLOCK_WRONG in row.flags and row.state not in HELD_BACK:
        return explanations.because(row.state, "its gateway's clock is wrong, so it has no recent readings")
    return explanations.sentence(row.state, reason)
