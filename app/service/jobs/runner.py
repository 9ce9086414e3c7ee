"""Runs each job once for each slot, however many processes share the database."""

import logging
import time

from sqlalchemy import Connection

from app.control import controller
from app.control.stored_state import restore_memory
from app.control.timetable import Job, due_jobs
from app.core.alerts import JOB_FAILED_PREFIX, AlertKind, Condition
from app.core.arrays import Ints
from app.core.errors import ConflictError, HeatpoolError, UnavailableError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.settings import control_settings
from app.core.timegrid import QUARTER_S, SLOT_S, floor_s, format_time
from app.service.access.callers import Caller, pool_for, require_in_service
from app.service.jobs.steps import Step
from app.service.monitoring.job_watch import watched
from app.service.runtime.context import LoadedPool, Service
from app.service.runtime.pool_lock import retry_when_busy
from app.service.runtime.values import shown
from app.service.trading import clearing
from app.store import alerts, devices, orders, pools, runs, states
from app.store.database import BusyError, first_line
from app.store.pools import PoolRecord
from app.store.runs import RunRecord, Slot
from app.store.states import PoolState

log = logging.getLogger(__name__)

_ERROR_CHARACTERS = 1000
_BUSY_PAUSE_S = 0.05
# The jobs that no dispatch waits for, in the timetable's order. Each starts when all pools have had the last.
_TURNS = {job.value: turn for turn, job in enumerate(list(Job)[list(Job).index(Job.DISPATCH) + 1 :], 1)}


def tick(service: Service, now_s: int) -> list[RunRecord]:
    """Run every job that is due at this five-minute tick. One that fails stops no other."""
    with service.transaction() as db:
        due = [
            Slot(pool.id, job.value, slot_s)
            for pool in pools.running(db)
            for job, slot_s in due_jobs(pool.zone, now_s)
        ]
        still_open, waiting = runs.still_open(db, due), orders.open_past_gate(db, now_s)
    clearing.clear_open(service, waiting, now_s)
    return _run_all(service, still_open, now_s)


@retry_when_busy
def run_now(service: Service, caller: Caller, pool_id: str, job: Job) -> RunRecord:
    """Run a job as of the last tick. It takes no slot, so the timetable's own run still follows."""
    with service.transaction() as db:
        require_in_service(pool_for(db, caller, pool_id))
        now_s = floor_s(service.now_s(db), SLOT_S)
    run = _run(service, Slot(pool_id, job.value, None), now_s)
    if run is None:
        raise ConflictError(f"the pool {shown(pool_id)} has no devices, so it runs no jobs", field="pool")
    return run


def interrupt_s(service: Service, db: Connection, state: PoolState) -> int:
    """Return the time of an interrupt. It is never before the last job, which a manual clock may lag."""
    return max(service.now_s(db), state.stepped_s or 0)


def open_interrupt(service: Service, db: Connection, pool_id: str, state: PoolState) -> Step | None:
    """Hold a locked pool between ticks. It takes no slot. Return None for a pool that runs no jobs."""
    return _open_step(service, db, pool_id, state, interrupt_s(service, db, state))


def settle_now(service: Service, db: Connection, pool_id: str) -> None:
    """Settle now, because the next job would skip a retired device or apply a new tariff."""
    state = states.lock(db, pool_id)
    now_s = max(floor_s(service.now_s(db), SLOT_S), state.stepped_s or 0)
    if step := _open_step(service, db, pool_id, state, now_s):
        step.run(Job.SETTLE)
        step.save()


def page(
    service: Service,
    caller: Caller,
    pool_id: str,
    *,
    job: str | None,
    failed: bool | None,
    after: int | None,
    limit: int,
) -> list[RunRecord]:
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        return runs.page(db, pool_id, job=job, failed=failed, after=after, limit=limit)


def _run_all(service: Service, slots: list[Slot], now_s: int) -> list[RunRecord]:
    """Run every pool's dispatch, with what it needs, before any job that can wait.

    Skip a pool that another process has locked, and retry until either has run it. So processes share the
    pools, and one that hangs holds up only the pool that it has locked.
    """
    done, waiting = [], sorted(slots, key=lambda slot: _TURNS.get(slot.job, 0))
    while waiting:
        put_off: list[Slot] = []
        busy: set[str] = set()
        for position, slot in enumerate(waiting):
            try:
                if slot.pool_id in busy:
                    raise BusyError
                if run := _run(service, slot, now_s):
                    done.append(run)
            except BusyError:
                put_off.append(slot)
                busy.add(slot.pool_id)
                continue
            if slot.job in _TURNS and put_off and put_off[0].job not in _TURNS:
                put_off += waiting[position + 1 :]  # try that dispatch again before the next of these
                break
        else:
            if put_off:
                service.stopping.wait(_BUSY_PAUSE_S)
        if not put_off:
            break
        with service.transaction() as db:
            waiting = runs.still_open(db, put_off)
    return done


def _is_overtaken(service: Service, db: Connection, slot: Slot, now_s: int) -> bool:
    """Tell whether the wall clock has left this tick. The tick that is due now has the open slots.

    A job that can wait gives way as soon as the next tick is due, so that it delays none of its dispatches.
    """
    if slot.slot_s is None or service.has_manual_clock:
        return False
    return not now_s - SLOT_S < service.now_s(db) < now_s + (SLOT_S if slot.job in _TURNS else 2 * SLOT_S)


@watched
def _run(service: Service, slot: Slot, now_s: int) -> RunRecord | None:
    """Return the run, or None if there was nothing to do. A failure is rolled back, and then recorded."""
    with service.controller_turn():
        if service.stopping.is_set():
            raise UnavailableError("the service is stopping")
        started_s = time.perf_counter()
        try:
            with service.transaction() as db:
                return _claim_and_run(service, db, slot, now_s)
        except BusyError:
            raise
        except Exception as error:
            if service.clock_fault:  # which has an alert of its own
                raise UnavailableError(service.clock_fault) from error
            log.exception("The %s job of %r failed at %s", slot.job, slot.pool_id, format_time(now_s))
            duration_s = time.perf_counter() - started_s
            with service.transaction() as db:
                earlier = runs.last_by_hand(db, slot, now_s)
                if earlier and earlier.error == described(error):
                    return earlier
                return record_failure(db, slot, now_s, duration_s, error)


def _claim_and_run(service: Service, db: Connection, slot: Slot, now_s: int) -> RunRecord | None:
    if _is_overtaken(service, db, slot, now_s):
        return None
    if (state := states.try_lock(db, slot.pool_id)) is None:
        raise BusyError
    started_s = time.perf_counter()
    # An interrupt may have come since the tick, and the controller's time never goes back.
    step_s = max(now_s, state.stepped_s or 0)
    if step_s >= now_s + SLOT_S:
        # A later tick is due, and takes over the slots that are still open.
        if slot.slot_s is not None:
            return None
        now_s = floor_s(step_s, SLOT_S)
    earlier = runs.last_by_hand(db, slot, now_s)
    step = _open_step(service, db, slot.pool_id, state, step_s)
    if step is None or (run_id := runs.claim(db, slot, now_s)) is None:
        return None
    step.slot_s = slot.slot_s
    raised = step.run(Job(slot.job))
    if earlier and not step.has_changed and earlier.error is None and set(raised) <= set(earlier.alerts):
        db.rollback()  # the request was a repeat
        return earlier
    step.save()
    alerts.close(db, slot.pool_id, now_s, AlertKind.JOB_FAILED, slot.job)
    return runs.finish(db, run_id, duration_s=time.perf_counter() - started_s, alerts=raised)


def _open_step(service: Service, db: Connection, pool_id: str, state: PoolState, now_s: int) -> Step | None:
    """Return None for a pool that runs no jobs."""
    record = pools.find(db, pool_id)
    if record is None or record.retired_s is not None:
        return None
    _, pool, device_rows = load_pool(service, db, record)
    if len(device_rows) == 0:
        return None
    memory = restored_memory(db, pool_id, pool, device_rows, state, now_s)
    unsettled_from_s = state.unsettled_from_s or floor_s(now_s, QUARTER_S)
    return Step(
        db,
        record,
        pool,
        device_rows,
        memory,
        now_s,
        state.stepped_s,
        unsettled_from_s,
        service.config.has_link,
    )


def restored_memory(
    db: Connection, pool_id: str, pool: Pool, device_rows: Ints, state: PoolState, now_s: int
) -> Memory:
    memory = controller.new_memory(pool)
    if state.memory is not None:
        for reset in restore_memory(pool, memory, state.memory, state.stored_rows(device_rows)):
            alerts.report(db, pool_id, now_s, reset)
    return memory


def load_pool(service: Service, db: Connection, record: PoolRecord) -> LoadedPool:
    loaded, edition = service.loaded_pools.get(record.id), (record.version, pools.writer_of(db, record.id))
    if loaded is None or loaded.edition != edition:
        device_rows, arrays = devices.active_arrays(db, record.id)
        settings = control_settings(record.settings)
        step_kw = record.bid_step_in_force_kw
        pool = Pool(record.zone, record.kind, arrays, settings, record.max_kw, record.ramp_kw, step_kw)
        loaded = service.loaded_pools[record.id] = LoadedPool(edition, pool, device_rows)
    return loaded


def record_failure(db: Connection, slot: Slot, now_s: int, duration_s: float, error: Exception) -> RunRecord:
    """Its alert stays open until the job next succeeds."""
    failed = Condition(AlertKind.JOB_FAILED, JOB_FAILED_PREFIX + described(error), slot.job, slot.job)
    alerts.report(db, slot.pool_id, now_s, failed, slot_s=slot.slot_s)
    return runs.add_failure(db, slot, now_s, duration_s=duration_s, error=described(error))


def described(error: Exception) -> str:
    text = str(error) if isinstance(error, HeatpoolError) else f"{type(error).__name__}: {first_line(error)}"
    return text.replace("\0", "")[:_ERROR_CHARACTERS]
