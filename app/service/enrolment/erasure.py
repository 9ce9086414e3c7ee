"""Erasing a home. The pool's sums keep what it drew, so settlement stays as it was."""

import time
from contextlib import suppress

from sqlalchemy import Connection

from app.control.stored_state import memory_bytes
from app.core.errors import ConflictError, UnavailableError
from app.service.access.audit import record as record_change
from app.service.access.callers import Caller, device_for
from app.service.enrolment import devices
from app.service.jobs import runner, snapshot
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.store import audit, flexoffers, inbox, personal_data, pools, schedules, states
from app.store.personal_data import ERASED
from app.store.pools import PoolRecord

LONGEST_WAIT_S = 60
_PAUSE_S = 0.02
_UNFINISHED = "for an erasure that did not finish"


def erase(service: Service, caller: Caller, device_id: str) -> str:
    """Retire the device, then remove all that is held about it. Return its pool's id."""
    was_in_service = devices.read(service, caller, device_id)[0].retired_s is None
    pool_id = devices.change(service, caller, device_id, retired=True).pool_id
    try:
        _wait_for_writers(service)
        _remove(service, caller, pool_id, device_id)
    except Exception as error:
        if was_in_service:  # the erasure's own entry would have told of it
            with suppress(UnavailableError):
                record_change(
                    service, caller, "retire device", device_id, pool_id=pool_id, detail=_UNFINISHED
                )
        if isinstance(error, UnavailableError):
            raise UnavailableError(
                f"the device is retired but not yet erased, so send this again; the cause: {error}"
            ) from error
        raise
    return pool_id


def _remove(service: Service, caller: Caller, pool_id: str, device_id: str) -> None:
    with service.transaction() as db:
        pool = pools.find(db, pool_id, for_change=True)
        assert pool is not None  # a device's pool is never deleted
        device, now_s = device_for(db, caller, device_id), service.now_s(db)
        if device.retired_s is None:
            raise ConflictError("device: it was brought back meanwhile, and is not erased", field="device")
        _forget(service, db, pool)
        inbox.remove_device(db, pool_id, device.row_id)
        schedules.forget(db, pool_id, device.row_id)
        snapshot.forget(db, pool_id, device.row_id)
        flexoffers.unlink(db, pool_id, device.row_id, since_s=device.enrolled_s)
        personal_data.remove(db, device)
        # Before the redactions, since the caller's own key may be named after the home.
        who = {"key_id": caller.key_id, "key_name": caller.key_name, "role": caller.role}
        audit.add(
            db, time_s=now_s, **who, action="erase personal data", target=ERASED, pool_id=pool_id, detail=""
        )
        personal_data.redact_alerts(db, pool_id, shown(device_id))
        personal_data.redact_keys(db, device_id, now_s)
        personal_data.redact_audit(db, device_id)
        pools.change(db, pool_id)


def _wait_for_writers(service: Service) -> None:
    """Wait for transactions that began before the retirement, which may still store the device's rows."""
    with service.transaction() as db:
        retired_s = personal_data.transaction_start_s(db)
    deadline_s = time.monotonic() + LONGEST_WAIT_S
    while True:
        with service.transaction() as db:
            if personal_data.oldest_transaction_s(db) > retired_s:
                return
        if time.monotonic() > deadline_s or service.stopping.wait(_PAUSE_S):
            raise UnavailableError("earlier work is still running")


def _forget(service: Service, db: Connection, record: PoolRecord) -> None:
    """Take the pool's lock, and cut its memory down to the devices in service, as its next job would."""
    state = states.lock(db, record.id)
    _, pool, device_rows = runner.load_pool(service, db, record)
    if len(device_rows) == 0:
        states.clear_memory(db, record.id)
    elif state.stepped_s is not None and state.unsettled_from_s is not None:
        memory = runner.restored_memory(db, record.id, pool, device_rows, state, state.stepped_s)
        times_s = {"stepped_s": state.stepped_s, "unsettled_from_s": state.unsettled_from_s}
        states.save(db, record.id, memory_bytes(pool, memory), device_rows, **times_s)
