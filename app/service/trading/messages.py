"""What is pushed to the BRP: orders and bids, in the form in which they are polled."""

import json
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from app.core.timegrid import format_time
from app.core.trades import Bid
from app.store import bids, outbox
from app.store.orders import OrderRecord


def queue_order(db: Connection, record: OrderRecord, now_s: int) -> None:
    order = record.order
    data = {
        "day": order.day.isoformat(),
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
    """Queue a message a quarter-hour, since each has its own gate."""
    for start_s in sorted({bid.start_s for bid in new}):
        items = [
            {
                "id": bids.id_of(pool_id, bid),
                "start": format_time(bid.start_s),
                "end": format_time(bid.end_s),
                "direction": bid.direction,
                "power_kw": bid.power_kw,
                "price_eur_mwh": bid.price_eur_mwh,
            }
            for bid in new
            if bid.start_s == start_s
        ]
        _queue(db, pool_id, "bids", {"items": items}, now_s, start_s - gate_lead_s)


def _queue(db: Connection, pool_id: str, kind: str, data: dict[str, Any], now_s: int, gate_s: int) -> None:
    data = {"pool": pool_id, "gate": format_time(gate_s), **data}
    body = json.dumps({"type": kind, "timestamp": format_time(now_s), "data": data}, separators=(",", ":"))
    outbox.add(db, pool_id, kind, body, now_s=now_s, gate_s=gate_s)
