"""Who changed what, and when. The guard of `/v1` records every route; the console calls `record` itself."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection

from app.core.timegrid import SLOT_S
from app.service.access.callers import Caller, pool_for
from app.service.access.redaction import HIDDEN, without_keys
from app.service.runtime.context import Service
from app.store import audit
from app.store.audit import Entry

__all__ = ["Entry", "page", "record", "record_each"]

_MOST_CHARACTERS = 1000
_MOST_ITEMS = 10
_SECRET_NAME = re.compile(r"(^|_)key$|secret|token|password|csrf", re.IGNORECASE)


def record(
    service: Service,
    caller: Caller,
    action: str,
    target: str,
    *,
    pool_id: str | None = None,
    detail: Mapping[str, Any] | str = "",
    content: bytes = b"",
) -> None:
    """Call once a change has succeeded, with an action such as "release pool".

    A repeat of the pool's newest entry within five minutes adds none. `content`, such as an uploaded file,
    only tells a repeat from a new change, and is not stored.
    """
    text = detail if isinstance(detail, str) else _described(detail)
    said = json.dumps([caller.key_id, action, target, text]).encode()
    fingerprint = hashlib.sha256(said + hashlib.sha256(content).digest()).digest()
    with service.transaction() as db:
        now_s = service.now_s(db)
        if audit.last_fingerprint(db, pool_id, since_s=now_s - SLOT_S) != fingerprint:
            audit.add(
                db,
                time_s=now_s,
                **_who(service, caller),
                action=action,
                target=_storable(service, target),
                pool_id=pool_id,
                detail=_storable(service, text),
                fingerprint=fingerprint,
            )


def record_each(
    service: Service, db: Connection, caller: Caller, pool_id: str, action: str, details: Mapping[str, str]
) -> None:
    """Add an entry for each target in `details`, in the transaction that changes them."""
    targets = [_storable(service, target) for target in details]
    shared = {"time_s": service.now_s(db), "action": action, "pool_id": pool_id, **_who(service, caller)}
    audit.add_each(db, targets, list(details.values()), **shared)


def page(
    service: Service, caller: Caller, *, pool_id: str | None = None, after: int | None = None, limit: int = 50
) -> list[Entry]:
    """Return entries newest first, from the one before `after`. A limited key sees its pools' and its own."""
    among = caller.pools if caller.devices is None else frozenset()
    with service.transaction() as db:
        if pool_id is not None:
            pool_for(db, caller, pool_id)
        return audit.page(db, pool_id=pool_id, among=among, or_key_id=caller.key_id, after=after, limit=limit)


def _who(service: Service, caller: Caller) -> dict[str, Any]:
    key_name = caller.key_name and _storable(service, caller.key_name)
    return {"key_id": caller.key_id, "key_name": key_name, "role": caller.role}


def _described(detail: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}: {_shown(name, value)}" for name, value in detail.items())


def _shown(name: str, value: Any) -> str:
    if _SECRET_NAME.search(name):
        return HIDDEN
    if isinstance(value, Mapping):
        return f"{{{_described(value)}}}"
    if isinstance(value, list | tuple):
        if len(value) > _MOST_ITEMS:
            return f"{len(value):,} items"
        return f"[{', '.join(_shown('', each) for each in value)}]"
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def _storable(service: Service, text: str) -> str:
    """Also hide a key that was pasted where a name belongs."""
    if configured := service.config.operator_key:
        text = text.replace(configured.get_secret_value(), HIDDEN)
    return without_keys(service.config, text).replace("\0", "")[:_MOST_CHARACTERS]
