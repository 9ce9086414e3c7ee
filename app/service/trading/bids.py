"""The bids that a pool has standing."""

from dataclasses import dataclass

from app.control import controller
from app.service.access.callers import RELEASED_NOTE, Caller, pool_for
from app.service.jobs.runner import load_pool
from app.service.runtime.context import Service
from app.service.trading.withdrawals import Commitments, commitments, why_idle
from app.store import pools


@dataclass(frozen=True)
class Offer(Commitments):
    note: str | None  # why the pool makes no new bids


def standing(service: Service, caller: Caller, pool_id: str) -> Offer:
    with service.transaction() as db:
        record = pool_for(db, caller, pool_id)
        if record.released_s is not None and record.retired_s is None:
            note: str | None = RELEASED_NOTE
        elif cause := why_idle(record):
            note = f"The pool {cause}."
        else:
            note = controller.why_no_bids(load_pool(service, db, record).pool)
        return Offer(**vars(commitments(db, record, service.now_s(db))), note=note)


def left_behind(service: Service, pool_id: str) -> Commitments:
    """For the reply to a change that may have stopped the pool. It has nothing if the pool is steered."""
    with service.transaction() as db:
        record = pools.find(db, pool_id)
        if record is None or why_idle(record) is None:
            return Commitments({}, {}, {}, {})
        return commitments(db, record, service.now_s(db))
