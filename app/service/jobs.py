"""Runs each job once for each slot, however many processes share the database."""

import logging
import time

from sqlalchemy import Connection

from app.control import controller
from app.control.timetable import Job, due_slot_s
from app.core.errors import ConflictError, HeatpoolError, UnavailableError
from app.core.pool import Pool
from app.core.settings import control_settings
from app.core.timegrid import QUARTER_S, SLOT_S, floor_s, format_time
from app.service.access import Caller, pool_for
from app.service.context import LoadedPool, Service
from app.service.pools import require_in_service
from app.service.steps import Step
from app.service.values import shown
from app.store import devices, pools, runs, states
from app.store.database import first_line
from app.store.pools import PoolRecord
from app.store.runs import RunRecord, Slot

log = logging.getLogger(__name__)

_ERROR_CHARACTERS = 1000


def tick(service: Service, now_s: int) -> list[RunRecord]:
    """Run every job that is due at this five-minute tick. One that fails stops no other."""
    with service.transaction() as db:
        due = [
            Slot(pool.id, job.value, slot_s)
            for pool in pools.running(db)
            for job in Job
            if (slot_s := due_slot_s(job, pool.zone, now_s)) is not None
        ]
        still_open = runs.still_open(db, due)
    return [run for slot in still_open if (run := _run(service, slot, now_s))]


def run_now(service: Service, caller: Caller, pool_id: str, job: Job) -> RunRecord:
    """Run a job as of the last tick. It takes no slot, so the timetable's own run still follows."""
    with service.transaction() as db:
        require_in_service(pool_for(db, caller, pool_id))
        now_s = floor_s(service.now_s(db), SLOT_S)
    run = _run(service, Slot(pool_id, job.value, None), now_s)
    if run is None:
        raise ConflictError(f"the pool {shown(pool_id)} has no devices, so it runs no jobs", field="pool")
    return run


def page(
    service: Service,
    caller: Caller,
    pool_id: str,
    *,
    job: Job | None,
    failed: bool | None,
    after: int | None,
    limit: int,
) -> list[RunRecord]:
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        return runs.page(db, pool_id, job=job, failed=failed, after=after, limit=limit)


def _run(service: Service, slot: Slot, now_s: int) -> RunRecord | None:
    """Return the run, or None if there was nothing to do. A failure is rolled back, and then recorded."""
    with service.job_lock:
        if service.stopping.is_set():
            raise UnavailableError("the service is stopping")
        started_s = time.perf_counter()
        try:
            with service.transaction() as db:
                return _claim_and_run(service, db, slot, now_s)
        except Exception as error:
            log.exception("The %s job of %r failed at %s", slot.job, slot.pool_id, format_time(now_s))
            duration_s = time.perf_counter() - started_s
            with service.transaction() as db:
                return runs.add_failure(db, slot, now_s, duration_s=duration_s, error=_described(error))


def _claim_and_run(service: Service, db: Connection, slot: Slot, now_s: int) -> RunRecord | None:
    state = states.lock(db, slot.pool_id)
    started_s = time.perf_counter()
    if state.stepped_s is not None and state.stepped_s > now_s:
        # A later tick got to the pool first, and the controller's time never goes back.
        if slot.slot_s is not None:
            return None
        now_s = state.stepped_s
    record = pools.find(db, slot.pool_id)
    if record is None or record.retired_s is not None:
        return None
    _, pool, device_rows = load_pool(service, db, record)
    if len(device_rows) == 0 or (run_id := runs.claim(db, slot, now_s)) is None:
        return None
    memory = controller.new_memory(pool)
    state.restore(memory, device_rows)
    step = Step(
        db, record, pool, device_rows, memory, now_s, state.unsettled_from_s or floor_s(now_s, QUARTER_S)
    )
    alerts = step.run(Job(slot.job))
    states.save(db, record.id, memory, device_rows, stepped_s=now_s, unsettled_from_s=step.unsettled_from_s)
    return runs.finish(db, run_id, duration_s=time.perf_counter() - started_s, alerts=alerts)


def load_pool(service: Service, db: Connection, record: PoolRecord) -> LoadedPool:
    loaded = service.loaded_pools.get(record.id)
    if loaded is None or loaded.version != record.version:
        device_rows, arrays = devices.active_arrays(db, record.id)
        settings = control_settings(record.settings)
        pool = Pool(record.zone, record.kind, arrays, settings, max_kw=record.max_kw, ramp_kw=record.ramp_kw)
        loaded = service.loaded_pools[record.id] = LoadedPool(record.version, pool, device_rows)
    return loaded


def _described(error: Exception) -> str:
    text = str(error) if isinstance(error, HeatpoolError) else f"{type(error).__name__}: {first_line(error)}"
    return text.replace("\0", "")[:_ERROR_CHARACTERS]
