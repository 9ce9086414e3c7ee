"""Taking in measurements, and reading them back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.service.access import Caller, device_for
from app.service.context import Service
from app.service.report import Report
from app.store import devices, inbox, measurements

# A gateway's clock may run fast, and a simulator may report a step before it moves the manual clock.
WALL_CLOCK_LEAD_S = QUARTER_S
MANUAL_CLOCK_LEAD_S = HOUR_S


@dataclass(frozen=True)
class Receipt:
    accepted: int
    duplicates: int
    rejected: dict[int, str]
    ignored_fields: set[str]


def accept(service: Service, caller: Caller, rows: Sequence[Any]) -> Receipt:
    """Store the good rows, and hand the new ones to their pools' next job, in one transaction."""
    report = Report(rows)
    with service.transaction() as db:
        known = devices.find_all(db, set(report.device_ids))
        sent, is_good = report.check(
            caller,
            known,
            now_s=service.now_s(db),
            ahead_s=MANUAL_CLOCK_LEAD_S if service.has_manual_clock else WALL_CLOCK_LEAD_S,
            back_s=service.config.max_range_days * DAY_S,
        )
        good = sent.take(is_good)
        new = good.take(measurements.add(db, good))
        rows_by_pool: dict[str, list[int]] = {}
        for record in known.values():
            rows_by_pool.setdefault(record.pool_id, []).append(record.row_id)
        for pool_id, device_rows in rows_by_pool.items():
            if len(of_pool := new.take(np.isin(new.device_row, device_rows))):
                inbox.append(db, pool_id, of_pool)
    return Receipt(len(new), len(good) - len(new), report.faults, report.unknown_fields)


def page(
    service: Service, caller: Caller, device_id: str, *, from_s: int, to_s: int, limit: int
) -> list[dict[str, Any]]:
    """Return a device's readings from `from_s` until before `to_s`, earliest first."""
    if to_s < from_s:
        raise InvalidInputError("to: must not be before from", field="to")
    with service.transaction() as db:
        device_row = device_for(db, caller, device_id).row_id
        return measurements.page(db, device_row, from_s=from_s, to_s=to_s, limit=limit)
