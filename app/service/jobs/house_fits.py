"""The nightly fit of every house, which takes neither the controller's lock nor the pool's.

A batch of houses is read, fitted and stored in one transaction, so a run that is cut short resumes.
"""

import logging
import time

import numpy as np
from sqlalchemy import Connection

from app.core.alerts import AlertKind
from app.core.arrays import Ints
from app.core.errors import UnavailableError
from app.core.flags import Flag
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, floor_s
from app.dispatch import history
from app.kinds.registry import DEVICE_KINDS, needs_weather
from app.learning.house.metering import STEP_S
from app.learning.house.nightly import WINDOW_S, Chunk, fit_chunk
from app.learning.house.screening import LEAST_HOURS
from app.service.access.callers import Caller, pool_for, require_in_service
from app.service.jobs import flags, runner
from app.service.monitoring.job_watch import watched
from app.service.runtime import worker_selection
from app.service.runtime.context import Service
from app.service.runtime.worker_selection import Map, Spread
from app.store import (
    alerts,
    database,
    device_flags,
    devices,
    house_history,
    house_models,
    pools,
    runs,
    series,
)
from app.store.runs import RunRecord, Slot

log = logging.getLogger(__name__)

JOB = "houses"
PAST_MIDNIGHT_S = HOUR_S  # UTC; far from the auction's gate
CHUNK_HOUSES = 50  # some 300,000 readings
_MOST_READINGS = WINDOW_S // MINUTE_S  # of one house
_SILENT_S = 2 * DAY_S  # a house with no indoor temperature for this long is left as it is
_AFRESH_DAYS = 7  # how often a house's model is chosen anew
_HOLD_S = 7 * DAY_S  # after this, a changed house is taken to have changed for good, and is refitted


def tick(
    service: Service, now_s: int, fit_all: Map | None = None, chunks_at_once: int = 1
) -> list[RunRecord]:
    """Fit each pool that has not been fitted since the last slot. By default its size decides where."""
    slot_s = floor_s(now_s - PAST_MIDNIGHT_S, DAY_S) + PAST_MIDNIGHT_S
    with service.transaction() as db:
        spreads = {
            pool.id: Spread(fit_all, chunks_at_once)
            if fit_all
            else worker_selection.for_pool(service, pool.device_count)
            for pool in pools.running(db)
        }
        due = [Slot(pool_id, JOB, slot_s) for pool_id in spreads]
        still_open = runs.still_open(
            db, [slot for slot in due if service.house_slots.get(slot.pool_id) != slot_s]
        )
    return [run for slot in still_open if (run := _run(service, slot, now_s, *spreads[slot.pool_id]))]


def run_now(service: Service, caller: Caller, pool_id: str) -> RunRecord:
    with service.transaction() as db:
        require_in_service(pool := pool_for(db, caller, pool_id))
        now_s = floor_s(service.now_s(db), SLOT_S)
    run = _run(
        service, Slot(pool_id, JOB, None), now_s, *worker_selection.for_pool(service, pool.device_count)
    )
    assert run is not None  # by hand, it waits for the lock and is always recorded
    return run


@watched
def _run(service: Service, slot: Slot, now_s: int, fit_all: Map, chunks_at_once: int) -> RunRecord | None:
    """Return None if another process is fitting the pool, or if no house has enough readings yet."""
    started_s, after, fitted = time.perf_counter(), 0, 0
    by_hand, lock_name = slot.slot_s is None, f"{JOB} {slot.pool_id}"
    try:
        while not service.stopping.is_set():
            with service.transaction() as db:
                if by_hand:
                    database.lock(db, lock_name)
                elif not database.try_lock(db, lock_name):
                    return None
                before_s, limit = slot.slot_s or now_s + 1, CHUNK_HOUSES * chunks_at_once
                rows = house_models.due(
                    db,
                    slot.pool_id,
                    list(filter(needs_weather, DEVICE_KINDS)),
                    checked_before_s=before_s,
                    after=after,
                    limit=limit,
                )
                if len(rows):
                    fitted += _fit_batch(db, slot.pool_id, rows, now_s, fit_all)
                    after = int(rows[-1])
                    continue
                alerts.close(db, slot.pool_id, now_s, AlertKind.JOB_FAILED, JOB)
                run = _finish(db, slot, now_s, started_s) if fitted or by_hand else None
            if slot.slot_s is not None:
                service.house_slots[slot.pool_id] = slot.slot_s
            return run
    except Exception as error:
        if service.stopping.is_set() and isinstance(error, UnavailableError):
            raise  # no failure: the next start resumes
        log.exception("The fit of the houses of %r failed", slot.pool_id)
        with service.transaction() as db:
            duration_s = time.perf_counter() - started_s
            return runner.record_failure(db, slot, now_s, duration_s, error)
    raise UnavailableError("the service is stopping")


def _finish(db: Connection, slot: Slot, now_s: int, started_s: float) -> RunRecord | None:
    if (run_id := runs.claim(db, slot, now_s)) is None:
        return None
    new = flags.conditions(
        db, slot.pool_id, [Flag.BEHAVIOUR_CHANGED, Flag.SENSOR_STUCK], slot.slot_s or now_s
    )
    return runs.finish(
        db, run_id, duration_s=time.perf_counter() - started_s, alerts=[each.message for each in new]
    )


def _fit_batch(db: Connection, pool_id: str, rows: Ints, now_s: int, fit_all: Map) -> int:
    old_s = now_s - round(LEAST_HOURS * HOUR_S)
    recorded = house_history.with_record(
        db, rows, from_s=now_s - WINDOW_S, old_s=old_s, recent_s=now_s - _SILENT_S, to_s=now_s
    )
    # Split before filtering, so that the chunks are the same however many are taken at once.
    cuts = np.split(rows, range(CHUNK_HOUSES, len(rows), CHUNK_HOUSES))
    parts = [part for cut in cuts if len(part := cut[np.isin(cut, recorded)])]
    # A chunk is read while the one before it is fitted. Nothing is written until all are, since a dispatch
    # that changes a flag would wait for that row.
    outcomes = list(fit_all(fit_chunk, (_chunk(db, pool_id, part, now_s) for part in parts)))
    for part, outcome in zip(parts, outcomes, strict=True):
        house_models.save(db, part, outcome.models, now_s, outcome.is_kept)
        house_models.save_left_out(db, part, outcome.impossible, outcome.frozen_h)
        for flag, raised in outcome.raised.items():
            device_flags.put(
                db, pool_id, flag, now_s, raised=part[raised], cleared=part[outcome.cleared[flag]]
            )
    return len(recorded)


def _chunk(db: Connection, pool_id: str, rows: Ints, now_s: int) -> Chunk:
    end_s = floor_s(now_s, STEP_S) + STEP_S
    start_s = end_s - WINDOW_S
    readings, own_c = house_history.read(db, rows, from_s=start_s, to_s=now_s, most_each=_MOST_READINGS)
    weather = series.weather.read(db, pool_id, start_s, end_s)
    outdoor_c, solar_w_m2 = (
        weather[name].window(start_s, end_s).reshape(-1, STEP_S // QUARTER_S).mean(axis=1)
        for name in ("temperature_c", "solar_w_m2")
    )
    changed_s = device_flags.since_s(db, pool_id, Flag.BEHAVIOUR_CHANGED, rows)
    readings, period_s = history.with_power(devices.rated_kw(db, rows)[readings.device], readings)
    readings.power_kw[period_s > history.LONGEST_PERIOD_S] = np.nan  # an outage's mean is no record of heat
    return Chunk(
        start_s,
        readings,
        period_s,
        own_c,
        outdoor_c,
        solar_w_m2,
        earlier=house_models.load(db, rows),
        starts_afresh=(rows + now_s // DAY_S) % _AFRESH_DAYS == 0,
        may_hold=np.logical_or(changed_s == 0, changed_s > now_s - _HOLD_S),
    )
