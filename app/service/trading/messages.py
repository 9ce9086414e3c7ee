"""What is pushed to the BRP: orders and bids, in the form in which they are polled."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection

from app.core.timegrid import format_time
from app.core.trades import Bid
from app.store import bids, outbox
from app.store.orders import OrderRecord

WITHDRAWAL = "withdrawal"  # its type in the outbox


def queue_order(db: Connection, record: OrderRecord, now_s: int) -> None:
    order = record.order
    data = {
        "day": order.day.isoformat(),
        "auction_day": order.day.isoformat(),
        "revision": record.revision,
        "start": format_time(order.start_s),
        "end": format_time(order.end_s),
        "blocks": [
            {"block": number, "limit_eur_mwh": block.limit_eur_mwh, "power_kw": block.power_kw.tolist()}
            for number, block in enumerate(order.blocks)
        ],
    }
    _queue(db, record.pool_id, "order", data, now_s, record.gate_s)


def queue_bids(db: Connection, pool_id: str, new: Sequence[Bid], now_s: int, *, gate_lead_s: int) -> None:
    for start_s, items in _by_quarter(pool_id, new).items():
        _queue(db, pool_id, "bids", {"items": items}, now_s, start_s - gate_lead_s)


def queue_withdrawal(
    db: Connection, pool_id: str, withdrawn: Sequence[Bid], now_s: int, *, gate_lead_s: int
) -> None:
    """It goes as bids with no `items`, which a receiver that knows nothing of withdrawals can take too."""
    for start_s, items in _by_quarter(pool_id, [replace(bid, power_kw=0.0) for bid in withdrawn]).items():
        data = {"items": [], "withdrawn_bids": items}
        _queue(db, pool_id, "bids", data, now_s, start_s - gate_lead_s, listed_as=WITHDRAWAL)


def void_offers(db: Connection, pool_id: str, withdrawn: Sequence[Bid]) -> None:
    """Keep the queued messages that offer these bids from being sent."""
    bid_ids = {bids.id_of(pool_id, bid) for bid in withdrawn}
    offers = [
        message.row_id
        for message in outbox.page(db, pool_id, state="pending")
        if any(item["id"] in bid_ids for item in json.loads(message.body)["data"].get("items", ()))
    ]
    outbox.make_void(db, offers)


def _by_quarter(pool_id: str, listed: Sequence[Bid]) -> dict[int, list[dict[str, Any]]]:
    """Each quarter-hour has its own gate, and so its own message."""
    return {
        start_s: [
            {
                "id": bids.id_of(pool_id, bid),
                "start": format_time(bid.start_s),
                "end": format_time(bid.end_s),
                "direction": bid.direction,
                "power_kw": bid.power_kw,
                "price_eur_mwh": bid.price_eur_mwh,
            }
            for bid in listed
            if bid.start_s == start_s
        ]
        for start_s in sorted({bid.start_s for bid in listed})
    }


def _queue(
    db: Connection,
    pool_id: str,
    kind: str,
    data: dict[str, Any],
    now_s: int,
    gate_s: int,
    listed_as: str = "",
) -> None:
    data = {"pool": pool_id, "gate": format_time(gate_s), **data}
    body = json.dumps({"type": kind, "timestamp": format_time(now_s), "data": data}, separators=(",", ":"))
    outbox.add(db, pool_id, listed_as or kind, body, now_s=now_s, gate_s=gate_s)
