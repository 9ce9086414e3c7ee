"""Taking in a file of past readings."""

from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection

from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S, format_time
from app.feeds.files.homes.records import plain_id
from app.feeds.files.homes.telemetry import Layout, TelemetryFile, parse_telemetry
from app.feeds.files.options import ReadOptions
from app.kinds.registry import KINDS
from app.service.access.callers import Caller
from app.service.gateways import telemetry
from app.service.gateways.row_checks import RowChecks, Window, looks_like_watts
from app.service.inputs.history import History
from app.service.jobs import runner
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.store import devices, measurements, pools
from app.store.device_cache import Places
from app.store.fits import FitRecord
from app.store.measurements import Batch

NAMED_REJECTIONS = 100
_LEAST_SPAN_TO_FIT_S = DAY_S
_MOST_LIKE_WATTS = 0.2  # of the readings above zero


@dataclass
class Import:
    """`rejected` names the first of the `rejected_rows`: each one's index, line and reason."""

    rejected_rows: int
    rejected: list[tuple[int, int, str]]
    ignored_columns: list[str]
    accepted: int = 0
    duplicates: int = 0
    dropped_fields: int = 0  # bad values of rows that were kept
    dropped: list[tuple[int, int, str]] = field(default_factory=list)  # the first of them
    fits: dict[str, FitRecord] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def import_readings(
    service: Service, caller: Caller, content: bytes, options: ReadOptions, layout: Layout
) -> Import:
    """Store the good rows and let their pools learn from them, in one transaction."""
    file = parse_telemetry(content, measurements.VALUE_NAMES, options, layout)
    with service.transaction() as db:
        _tidy_ids(db, file)
        window = telemetry.allowed_times(service, db)
        good, checks, places = _checked(db, file, caller, window)
        named = sorted(checks.faults.items())[:NAMED_REJECTIONS]
        rejected = [(row, int(file.devices.lines[row]), reason) for row, reason in named]
        result, good_count = Import(len(file.time_s) - len(good), rejected, file.ignored), len(good)
        result.warnings += file.notes
        dropped = checks.dropped[:NAMED_REJECTIONS]
        result.dropped = [(row, int(file.devices.lines[row]), reason) for row, reason in dropped]
        result.dropped_fields = checks.dropped_count
        del file
        histories = [
            History(pool_id, runner.load_pool(service, db, record), readings, window.now_s)
            for pool_id, readings in telemetry.by_pool(good, places)
            if (record := pools.find(db, pool_id))
        ]
        del good, places
        result.accepted = sum(history.store(db) for history in histories)
        result.duplicates = good_count - result.accepted
        for history in histories:
            _hand_over(service, db, caller, history, result)
    return result


def _tidy_ids(db: Connection, file: TelemetryFile) -> None:
    """Drop stray spaces from the ids that are unknown as written. Those of an export are exact."""
    ids = file.devices.distinct
    if file.is_export:
        return
    exact = {*devices.find_all(db, ids)}
    ids[:] = [each if each in exact else plain_id(each) for each in ids]


def _hand_over(service: Service, db: Connection, caller: Caller, history: History, result: Import) -> None:
    pool = f"the pool {shown(history.pool_id)}"
    # One house's key must not set the weather or the model of a whole pool.
    may_fit = caller.reaches_pool(history.pool_id) and history.span_s >= _LEAST_SPAN_TO_FIT_S
    if fit := history.hand_over(service, db, may_fit=may_fit):
        result.fits[history.pool_id] = fit
    elif may_fit:
        needs = KINDS[history.loaded.pool.kind].words.fit_needs
        result.warnings.append(f"no model was fitted for {pool}: that needs {needs}")
    if history.left_out:
        why = "they overlap stored readings, or are from before their device joined the running pool"
        result.warnings.append(f"{history.left_out} readings are stored, but not counted in {pool}: {why}")


def _checked(
    db: Connection, file: TelemetryFile, caller: Caller, window: Window
) -> tuple[Batch, RowChecks, Places]:
    checks = RowChecks(np.ones(len(file.time_s), bool), {}, NAMED_REJECTIONS)
    for fault in file.faults:
        checks.reject(*fault)
    places = checks.devices(db, caller, file.devices.distinct, file.devices.position)
    device_rows, rated_kw = places.device_row, places.rated_kw
    checks.times(file.time_s, window, lambda row: format_time(file.time_s[row]))
    power_kw = file.values.setdefault("power_kw", np.full(len(file.time_s), np.nan))
    # In a file of watts, a pump's standby would pass for its full power.
    is_watts = looks_like_watts(power_kw, rated_kw) & checks.is_good
    if is_watts.sum() > max(_MOST_LIKE_WATTS * ((power_kw > 0) & checks.is_good).sum(), 1):
        row = int(is_watts.argmax())
        raise InvalidInputError(
            f"line {file.devices.lines[row]}: power_kw: {power_kw[row]:g} looks like watts, as do many more; "
            "name the column power_w, or if it names no unit give --unit W",
            field="power_kw",
        )
    for fault in file.bad_cells:
        checks.drop(*fault)
    checks.values(file.values, rated_kw)
    checks.rolled_up(db, device_rows, file.time_s, window.now_s)
    return Batch(device_rows, file.time_s, file.values).take(checks.is_good), checks, places
