"""Taking in a file of past readings."""

from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Ints
from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S, format_time
from app.feeds.files.homes import ids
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
# By judgement: an immersion heater lifts some readings far over the rated power, but not nearly all.
_FAR_OVER_RATED, _MOST_LIKE_STANDBY = 1.5, 0.8
_MOST_STANDBY_W = 100.0
_NEVER_REPLACED = "stored readings are never replaced, so check a guess with --dry-run set to true first"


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
    service: Service,
    caller: Caller,
    content: bytes,
    options: ReadOptions,
    layout: Layout,
    *,
    is_dry_run: bool = False,
) -> Import:
    """Store the good rows and let their pools learn from them, in one transaction. A dry run only counts."""
    file = parse_telemetry(content, measurements.VALUE_NAMES, options, layout)
    with service.transaction() as db:
        _settle_ids(db, file)
        window = telemetry.allowed_times(service, db)
        good, checks, places = _checked(db, file, caller, window)
        named = sorted(checks.faults.items())[:NAMED_REJECTIONS]
        rejected = [(row, int(file.devices.lines[row]), reason) for row, reason in named]
        result, good_count = Import(len(file.time_s) - len(good), rejected, file.ignored), len(good)
        result.warnings += file.notes
        if is_dry_run:
            result.warnings.append("this is a dry run: nothing was stored, and no model was fitted")
        elif file.notes:
            result.warnings.append(_NEVER_REPLACED)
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
        with db.begin_nested() if is_dry_run else nullcontext() as trial:
            result.accepted = sum(history.store(db) for history in histories)
            if trial:
                trial.rollback()
        result.duplicates = good_count - result.accepted
        for history in histories:
            if not is_dry_run:
                _hand_over(service, db, caller, history, result)
            if history.left_out:
                result.warnings.append(_left_out(history, is_dry_run))
    return result


def _settle_ids(db: Connection, file: TelemetryFile) -> None:
    """Reject the ids that a spreadsheet has spoilt, and drop stray spaces from those that are unknown.

    An export's ids are exact: they are never tidied, and any that is enrolled is taken.
    """
    cells = file.devices
    odd = [cell for cell in cells.distinct if ids.why_unknown(cell) or len(_spellings(cell)) > 1]
    known = devices.find_all(db, {spelling for cell in odd for spelling in _spellings(cell)}).keys()
    spoilt = {cell for cell in odd if ids.why_unknown(cell) and cell not in known}
    if not file.is_export:
        spoilt.update(filter(ids.why_spoilt, odd))
        tidied = {cell: next((each for each in _spellings(cell) if each in known), cell) for cell in odd}
        if changed := [cell for cell in odd if tidied[cell] != cell]:
            more = f", and likewise {len(changed) - 1:,} more" * (len(changed) > 1)
            taken = f"{shown(changed[0])} is taken as {shown(tidied[changed[0]])}{more}"
            file.notes.append(f"an id that no device has as it is written is tidied: {taken}")
        cells.distinct[:] = [tidied.get(cell, cell) for cell in cells.distinct]
    file.faults.append(ids.refusal(cells, cells.where(spoilt.__contains__), "device"))


def _spellings(cell: str) -> list[str]:
    return list(dict.fromkeys([cell, ids.plain_id(cell), " ".join(ids.plain_id(cell).split())]))


def _check_repeats(file: TelemetryFile, device_rows: Ints, checks: RowChecks) -> None:
    """Two values for one device and time may be two homes under one id."""
    earlier = ids.contradictions(device_rows, file.time_s, file.values, checks.is_good)
    checks.reject(*ids.refusal(file.devices, ids.merged_homes(file.devices, earlier >= 0), "device"))
    if len(rows := np.flatnonzero((earlier >= 0) & checks.is_good)):
        lines, more = file.devices.lines, f", and so do {len(rows) - 1:,} more lines" * (len(rows) > 1)
        repeat = f"line {lines[rows[0]]} repeats the device and time of line {lines[earlier[rows[0]]]}"
        file.notes.append(f"{repeat} with another value{more}; the first value is kept")


def _hand_over(service: Service, db: Connection, caller: Caller, history: History, result: Import) -> None:
    pool = f"the pool {shown(history.pool_id)}"
    # One house's key must not set the weather or the model of a whole pool.
    may_fit = caller.reaches_pool(history.pool_id) and history.span_s >= _LEAST_SPAN_TO_FIT_S
    if fit := history.hand_over(service, db, may_fit=may_fit):
        result.fits[history.pool_id] = fit
    elif may_fit:
        needs = KINDS[history.loaded.pool.kind].words.fit_needs
        result.warnings.append(f"no model was fitted for {pool}: that needs {needs}")


def _left_out(history: History, is_dry_run: bool) -> str:
    why = "they overlap stored readings, or are from before their device joined the running pool"
    stored = f"{history.left_out} readings {'would be' if is_dry_run else 'are'} stored"
    return f"{stored}, but not counted in the pool {shown(history.pool_id)}: {why}"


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
    is_drawing = (power_kw > 0) & checks.is_good
    is_standby = is_drawing & (power_kw > _FAR_OVER_RATED * rated_kw) & (power_kw <= _MOST_STANDBY_W)
    if file.is_kw_assumed and is_standby.sum() > _MOST_LIKE_STANDBY * is_drawing.sum():
        row = int(is_standby.argmax())
        raise InvalidInputError(
            f"line {file.devices.lines[row]}: the power names no unit, and {power_kw[row]:g} is far over the "
            f"rated {rated_kw[row]:g} kW but a likely standby in watts; give --unit W or kW",
            field="unit",
        )
    for fault in file.bad_cells:
        checks.drop(*fault)
    checks.values(file.values, rated_kw)
    _check_repeats(file, device_rows, checks)
    checks.rolled_up(db, device_rows, file.time_s, window.now_s)
    return Batch(device_rows, file.time_s, file.values).take(checks.is_good), checks, places
