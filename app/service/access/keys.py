"""Making, checking and revoking keys."""

import hashlib
import logging
import secrets

from sqlalchemy import Connection

from app.core.errors import (
    ConflictError,
    ForbiddenError,
    InvalidInputError,
    NotFoundError,
    UnauthenticatedError,
)
from app.service.access.callers import Caller, Role
from app.service.runtime.context import Service
from app.store import devices as stored_devices
from app.store import keys
from app.store import pools as stored_pools
from app.store.database import lock
from app.store.keys import KeyRecord

log = logging.getLogger(__name__)

_STRONG_KEY_CHARACTERS = 20


class RevokedKeyError(UnauthenticatedError):
    """The key was good once, so its sender is not guessing."""


def authenticate(service: Service, key: str) -> Caller:
    with service.transaction() as db:
        return caller_of(record_of(db, key))


def record_of(db: Connection, key: str) -> KeyRecord:
    record = keys.find_by_digest(db, digest_of(key))
    if record is None or record.revoked_s is not None:
        raise (RevokedKeyError if record else UnauthenticatedError)("the key is unknown or revoked")
    return record


def caller_of(record: KeyRecord) -> Caller:
    pools, devices = (None if ids is None else frozenset(ids) for ids in (record.pools, record.devices))
    return Caller(Role(record.role), pools, devices, record.id, record.name)


def homes_reached(service: Service, caller: Caller) -> int:
    if caller.role is Role.BRP:
        return 0
    if caller.devices is not None:
        return len(caller.devices)
    with service.transaction() as db:
        return sum(pool.device_count for pool in stored_pools.running(db) if caller.reaches_pool(pool.id))


def ensure_operator_key(service: Service) -> str | None:
    """Store the configured key. With none, and no unlimited operator key in use, make one and return it."""
    configured = service.config.operator_key
    with service.transaction() as db:
        lock(db, "keys")
        if configured is None:
            if keys.count_unlimited(db, Role.OPERATOR):
                return None
            key = _new_key()
            keys.add(
                db, digest_of(key), name="first operator key", role=Role.OPERATOR, now_s=service.now_s(db)
            )
            return key
        key = configured.get_secret_value()
        if len(key) < _STRONG_KEY_CHARACTERS:
            log.warning("HEATPOOL_OPERATOR_KEY is short enough to guess; use 32 random characters")
        record = keys.find_by_digest(db, digest_of(key))
        if record is None:
            keys.add(
                db, digest_of(key), name="HEATPOOL_OPERATOR_KEY", role=Role.OPERATOR, now_s=service.now_s(db)
            )
        elif record.revoked_s is not None:
            log.warning("HEATPOOL_OPERATOR_KEY has been revoked, and stays so")
        return None


def create(
    service: Service,
    caller: Caller,
    *,
    role: Role,
    name: str | None,
    pools: list[str] | None,
    devices: list[str] | None,
) -> tuple[KeyRecord, str]:
    """Return a new key's record and its secret. It reaches no further than the caller's key."""
    if role is Role.BRP and devices is not None:
        raise InvalidInputError("devices: a BRP sees no devices; limit its key by pools", field="devices")
    with service.transaction() as db:
        if pools is None and caller.pools is not None and _reaches_all(db, caller, devices):
            pools = sorted(caller.pools)
        for field, held, asked in (("pools", caller.pools, pools), ("devices", caller.devices, devices)):
            if not _is_within(asked, held):
                raise ForbiddenError(f"{field}: a new key cannot reach further than this one", field=field)
        key = _new_key()
        now_s = service.now_s(db)
        return keys.add(
            db, digest_of(key), name=name, role=role, pools=pools, devices=devices, now_s=now_s
        ), key


def page(service: Service, caller: Caller, *, after: int, limit: int) -> list[KeyRecord]:
    with service.transaction() as db:
        return keys.page(db, pools=caller.pools, devices=caller.devices, after=after, limit=limit)


def revoke(service: Service, caller: Caller, key_id: int) -> KeyRecord:
    with service.transaction() as db:
        lock(db, "keys")
        record = keys.find(db, key_id)
        if record is None:
            raise NotFoundError(f"there is no key with the id {key_id}", field="key_id")
        if not (_is_within(record.pools, caller.pools) and _is_within(record.devices, caller.devices)):
            raise ForbiddenError(f"the key {key_id} reaches further than this one", field="key_id")
        revoked = keys.revoke(db, key_id, service.now_s(db))
        if not caller.is_limited and keys.count_unlimited(db, Role.OPERATOR) == 0:
            raise ConflictError("this is the last unlimited operator key; make another first", field="key_id")
        return revoked


def _is_within(asked: list[str] | None, held: frozenset[str] | None) -> bool:
    return held is None or (asked is not None and held.issuperset(asked))


def _reaches_all(db: Connection, caller: Caller, device_ids: list[str] | None) -> bool:
    if device_ids is None:
        return False
    found = stored_devices.find_all(db, device_ids)
    return all(each in found and caller.reaches_device(each, found[each].pool_id) for each in device_ids)


def _new_key() -> str:
    return f"hp_{secrets.token_urlsafe(32)}"


def digest_of(key: str) -> bytes:
    # A key is 256 random bits, so a slow hash would cost every request and protect nothing.
    return hashlib.sha256(key.encode()).digest()
