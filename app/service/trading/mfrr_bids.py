"""A pool's standing bids as a Nordic mFRR document."""

from collections.abc import Mapping
from datetime import date

from app.core.settings import control_settings
from app.feeds.mfrr.bid_document import Bidder, BidDocument, Version, write_bids
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.trading import bids


def document(
    service: Service,
    caller: Caller,
    pool_id: str,
    *,
    codes: Mapping[str, str],
    version: Version,
    day: date | None,
) -> BidDocument:
    """`codes` take the place of the pool's settings of the same names."""
    offer = bids.standing(service, caller, pool_id)
    with service.transaction() as db:
        pool, now_s = pool_for(db, caller, pool_id), service.now_s(db)
    bidder = Bidder(pool.id, pool.zone, control_settings({**pool.settings, **codes}))
    return write_bids(
        bidder, offer.by_id, withdrawn=offer.withdrawn, now_s=now_s, version=version, day=day, note=offer.note
    )
