"""The bids that a pool has standing."""

from typing import NamedTuple

from app.control import controller
from app.core.trades import Bid
from app.service.access.callers import RELEASED_NOTE, Caller, pool_for
from app.service.jobs.runner import load_pool
from app.service.runtime.context import Service
from app.store import bids


class Offer(NamedTuple):
    by_id: dict[str, Bid]
    note: str | None  # why the pool makes no new bids


def standing(service: Service, caller: Caller, pool_id: str) -> Offer:
    with service.transaction() as db:
        record = pool_for(db, caller, pool_id)
        by_id = {bids.id_of(pool_id, bid): bid for bid in bids.not_over(db, pool_id, service.now_s(db))}
        if record.retired_s is not None:
            return Offer({}, "The pool is retired.")
        if record.released_s is not None:
            return Offer({}, RELEASED_NOTE)
        if record.device_count == 0:
            return Offer({}, "The pool has no devices.")
        return Offer(by_id, controller.why_no_bids(load_pool(service, db, record).pool))
