"""One series of a TSO's order, through its revisions. Each revision that changes it is an activation."""

from dataclasses import replace

from sqlalchemy import Connection

from app.core.errors import ConflictError, InvalidInputError
from app.core.timegrid import DAY_S
from app.service.access.callers import Caller
from app.service.jobs import runner
from app.service.runtime.context import Service
from app.service.runtime.pool_lock import controller_transaction, retry_when_busy
from app.service.runtime.values import shown
from app.service.trading import activations
from app.store import activations as stored
from app.store import states
from app.store.activations import ActivationRecord, ActivationSpec
from app.store.database import lock

_REVISIONS = range(1, 1000)


@retry_when_busy
def apply(
    service: Service, caller: Caller, spec: ActivationSpec, revision: int
) -> tuple[ActivationRecord, bool]:
    """Return the series' latest activation, and whether it is new. `spec.id` lacks the revision.

    A revision that is refused leaves the earlier one in force.
    """
    with controller_transaction(service) as db:
        lock(db, f"activation {spec.id}")
        revisions = {f"{spec.id}:{number}": number for number in _REVISIONS}
        spec = replace(spec, id=f"{spec.id}:{revision}")
        now_s = runner.interrupt_s(service, db, states.lock(db, spec.pool_id))
        earlier = [each for each in stored.with_id(db, *revisions) if caller.reaches_pool(each.pool_id)]
        latest = max(earlier, key=lambda each: revisions[each.id], default=None)
        if latest is None:
            if spec.power_kw:
                return activations.accept_in(service, db, caller, spec)
            return _add_withdrawal(db, spec, now_s), True
        if latest.pool_id != spec.pool_id:
            raise ConflictError(f"the series is already activated in the pool {shown(latest.pool_id)}")
        if revision < revisions[latest.id] or _is_same(latest, spec):
            return latest, False
        if revision == revisions[latest.id]:
            raise ConflictError(f"revision {revision} of this order came before, with other values")
        return _supersede(service, db, caller, latest, spec, now_s)


def _is_same(record: ActivationRecord, spec: ActivationSpec) -> bool:
    """Tell whether a revision changes nothing. A late one was stored as starting when it arrived."""
    has_its_start = spec.start_s <= record.start_s <= max(spec.start_s, record.received_s)
    return has_its_start and set(record.differences(spec)) <= {"id", "start_s"}


def _supersede(
    service: Service,
    db: Connection,
    caller: Caller,
    latest: ActivationRecord,
    spec: ActivationSpec,
    now_s: int,
) -> tuple[ActivationRecord, bool]:
    is_running = latest.cancelled_s is None and latest.end_s > now_s
    if is_running:
        stored.change(db, latest.row_id, **activations.early_end(latest, None, now_s))
    if spec.power_kw and spec.ordered_end_s > now_s:
        return activations.accept_in(service, db, caller, spec, not_before_s=now_s)
    if is_running:
        activations.dispatch(service, db, latest.pool_id)
    return _add_withdrawal(db, spec, now_s), True


def _add_withdrawal(db: Connection, spec: ActivationSpec, now_s: int) -> ActivationRecord:
    """Keep a revision that orders nothing more, so that an older one that comes late is seen as such."""
    if max(abs(spec.start_s - now_s), abs(spec.ordered_end_s - now_s)) > DAY_S:
        raise InvalidInputError("the period is more than 24 hours from now")
    record = stored.add(db, spec, now_s=now_s, expected_kw=0.0)
    return stored.change(db, record.row_id, end_s=record.start_s, cancelled_s=now_s)
