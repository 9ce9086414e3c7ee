"""Taking in measurements, and reading them back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.service.access.callers import Caller, device_for, pool_for
from app.service.gateways import clocks, counted_power
from app.service.gateways.report import Report
from app.service.gateways.row_checks import Window
from app.service.runtime.context import Service
from app.store import devices, inbox, measurements
from app.store.device_cache import Places
from app.store.devices import DeviceRecord
from app.store.measurements import Batch

# A gateway's clock may run fast, and a simulator may report a step before it moves the manual clock.
WALL_CLOCK_LEAD_S = QUARTER_S
MANUAL_CLOCK_LEAD_S = HOUR_S
LATE_S = QUARTER_S
EXPORT_READINGS = 20_000  # in memory at a time
_EXPORT_DEVICES = 200


@dataclass(frozen=True)
class Receipt:
    accepted: int
    duplicates: int
    rejected: dict[int, str]
    dropped: list[tuple[int, str]]  # bad values of rows that were kept
    ignored_fields: set[str]
    wrong_clocks: list[str]
    dropped_count: int  # with those that are not named


def accept(service: Service, caller: Caller, rows: Sequence[Any]) -> Receipt:
    """Store the good values, and hand the new ones to their pools' next job, in one transaction."""
    report = Report(rows)
    with service.transaction() as db:
        window = allowed_times(service, db)
        good, places, dated = report.good_rows(db, caller, window)
        added = measurements.add(db, good)
        new = added.take(added.has_value())
        wrong_clocks = clocks.judge(db, dated, places, report.device_ids, window)
        for pool_id, of_pool in by_pool(new, places):
            # What a device drew before it joined a running pool is not the pool's to pay for.
            if (is_late := of_pool.time_s < window.now_s - LATE_S).any():
                is_late &= devices.joined_later(db, pool_id, of_pool.device_row, of_pool.time_s)
            if not is_late.all():
                inbox.append(db, pool_id, of_pool.take(~is_late))
        # These are not stored, but the controller must know that a thermometer fails.
        spoilt = report.spoilt_rooms(places, dated)
        for pool_id, of_pool in by_pool(spoilt.take(spoilt.time_s >= window.now_s - HOUR_S), places):
            inbox.append(db, pool_id, of_pool)
    duplicates, rejected, dropped = len(good) - len(new), report.checks.faults, report.checks.dropped
    dropped_count = report.checks.dropped_count
    service.meters.count_readings(len(new), duplicates, len(rejected), dropped_count)
    return Receipt(
        len(new), duplicates, rejected, dropped, report.unknown_fields, wrong_clocks, dropped_count
    )


def lead_s(service: Service) -> int:
    return MANUAL_CLOCK_LEAD_S if service.has_manual_clock else WALL_CLOCK_LEAD_S


def allowed_times(service: Service, db: Connection) -> Window:
    return Window(service.now_s(db), lead_s(service), service.config.max_range_days * DAY_S)


def by_pool(batch: Batch, places: Places) -> Iterator[tuple[str, Batch]]:
    """Give each pool's readings, in the order in which their locks are taken."""
    present = np.flatnonzero(np.bincount(places.pool + 1)[1:]).tolist()
    for pool_id, pool in sorted((places.pool_ids[pool], pool) for pool in present):
        own = batch
        if len(present) > 1:
            own = batch.take(np.isin(batch.device_row, places.device_row[places.pool == pool]))
        if len(own):
            yield pool_id, own


def page(
    service: Service, caller: Caller, device_id: str, *, from_s: int, to_s: int, limit: int
) -> list[dict[str, Any]]:
    """Return a device's readings from `from_s` until before `to_s`, earliest first."""
    _check_order(from_s, to_s)
    with service.transaction() as db:
        rows = np.array([device_for(db, caller, device_id).row_id])
        batch = counted_power.read(db, rows, from_s=from_s, to_s=to_s, limit=limit)
    columns = {"time_s": batch.time_s.tolist()}
    for name, column in batch.values.items():
        columns[name] = [None if math.isnan(value) else value for value in column.tolist()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def pool_devices(service: Service, caller: Caller, pool_id: str) -> list[DeviceRecord]:
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        return devices.page(db, pool_id, after=0, limit=None)


def export(service: Service, records: Sequence[DeviceRecord], *, from_s: int, to_s: int) -> Iterator[Batch]:
    """Give the readings of devices that the caller reaches. A slow reader holds no connection."""
    _check_order(from_s, to_s)

    def batches() -> Iterator[Batch]:
        waiting, after_s = np.array([record.row_id for record in records], np.int64), None
        while len(waiting):
            # A device that the last batch cut short is finished on its own.
            taken = waiting[: _EXPORT_DEVICES if after_s is None else 1]
            with service.transaction() as db:
                batch = counted_power.read(
                    db, taken, from_s=after_s or from_s, to_s=to_s, limit=EXPORT_READINGS
                )
            yield batch
            if len(batch) < EXPORT_READINGS:
                waiting, after_s = waiting[len(taken) :], None
            else:
                waiting, after_s = waiting[waiting >= batch.device_row[-1]], int(batch.time_s[-1]) + 1

    return batches()


def _check_order(from_s: int, to_s: int) -> None:
    if to_s < from_s:
        raise InvalidInputError("to: must not be before from", field="to")
