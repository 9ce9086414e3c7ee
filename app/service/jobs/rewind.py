"""Takes back what the jobs did for a time that has not come, once a clock that ran ahead is set right."""

from collections.abc import Iterable

from sqlalchemy import Connection

from app.control.rewind import rewound
from app.control.timetable import Job, due_jobs
from app.core.alerts import AlertKind
from app.core.settings import control_settings
from app.core.timegrid import HOUR_S, MINUTE_S, SLOT_S, ceil_s
from app.service.access.sessions import LIFETIMES_S
from app.service.runtime.context import Service
from app.service.trading import withdrawals
from app.store import alerts, bids, pools, rewind, rollups, states
from app.store.database import BusyError, no_wait
from app.store.pools import PoolRecord
from app.store.runs import Slot

_OF_ORDERS = (AlertKind.GATE_MISSED, AlertKind.ORDER_REJECTED, AlertKind.ORDER_ASSUMED)
_RUN_AGAIN = (Job.HOURLY, Job.DISPATCH, Job.SETTLE)  # the false time has replaced what they did


def stamps(service: Service, now_s: int) -> None:
    service.readings_seen.clear()
    last_s = {kind.value: kind.lasts_s for kind in AlertKind if kind.lasts_s}
    last_s |= {AlertKind.READINGS_REJECTED.value: 0, AlertKind.MEMORY_HIGH.value: 0}  # the watch renews these
    with service.transaction() as db, no_wait(db):
        rewind.service(db, now_s, session_s=max(LIFETIMES_S.values()), alerts_last_s=last_s)


def each_pool(service: Service, pool_ids: Iterable[str], now_s: int) -> None:
    """The next tick plans and dispatches them afresh. Raise `BusyError` at the end if any was locked."""
    is_any_busy = False
    for pool_id in pool_ids:
        try:
            _pool(service, pool_id, now_s)
        except BusyError:
            is_any_busy = True
    if is_any_busy:
        raise BusyError


def _pool(service: Service, pool_id: str, now_s: int) -> None:
    with service.transaction() as db, no_wait(db):
        if (state := states.try_lock(db, pool_id)) is None:
            raise BusyError
        record = pools.find(db, pool_id)
        if record is None or (state.stepped_s or 0) <= now_s + SLOT_S:
            return  # another process was first
        if state.memory is not None:
            states.replace_memory(db, pool_id, rewound(state.memory, now_s))
        rollups.forget_after(db, pool_id, now_s)
        due = due_jobs(record.zone, now_s)
        again = [Slot(pool_id, job.value, slot_s) for job, slot_s in due if job in _RUN_AGAIN]
        rewind.pool(db, pool_id, now_s, run_again=again)
        for day in rewind.undecide_orders(db, pool_id, now_s):
            for kind in _OF_ORDERS:
                alerts.close(db, pool_id, now_s, kind, str(day))
        if rewind.send_again(db, pool_id, now_s):
            alerts.keep(db, pool_id, now_s, [AlertKind.MESSAGE_DROPPED], [])
        _withdraw_early_bids(service, db, record, now_s)


def _withdraw_early_bids(service: Service, db: Connection, record: PoolRecord, now_s: int) -> None:
    """A pool bids for one hour at a time. Bids for a later one rest on how the homes stand now."""
    lead_s = control_settings(record.settings).bid_gate_minutes * MINUTE_S
    too_far_s = ceil_s(now_s + lead_s + 1, HOUR_S) + HOUR_S
    if any(bid.start_s >= too_far_s for bid in bids.not_over(db, record.id, now_s)):
        withdrawals.withdraw_open(service, db, record, now_s)
