"""Signing in to the console, with a key or with a link that stands in for one."""

import hashlib
import secrets
from enum import StrEnum

from sqlalchemy import Connection

from app.core.errors import ForbiddenError, UnauthenticatedError
from app.core.timegrid import HOUR_S, MINUTE_S
from app.service.access.callers import Role
from app.service.access.keys import record_of
from app.service.runtime.context import Service
from app.store import console_tokens, keys
from app.store.keys import KeyRecord


class Purpose(StrEnum):
    SESSION = "session"
    LINK = "link"


LIFETIMES_S = {Purpose.SESSION: 16 * HOUR_S, Purpose.LINK: 15 * MINUTE_S}


def issue(service: Service, key: str, purpose: Purpose) -> str:
    """Return a new token that reaches what the key does."""
    with service.transaction() as db:
        return _issue(db, record_of(db, key), purpose)


def redeem(service: Service, link_token: str) -> str:
    """Use a link up, and return a session's token."""
    with service.transaction() as db:
        record = _key_of(db, link_token, Purpose.LINK)
        if record is None or not console_tokens.remove(db, _digest(link_token)):
            raise UnauthenticatedError("the link has been used or has expired; sign in with an operator key")
        return _issue(db, record, Purpose.SESSION)


def key_of(service: Service, token: str) -> KeyRecord:
    with service.transaction() as db:
        record = _key_of(db, token, Purpose.SESSION)
    if record is None:
        raise UnauthenticatedError("the session has ended; sign in again")
    return record


def end(service: Service, token: str) -> None:
    with service.transaction() as db:
        console_tokens.remove(db, _digest(token))


def _issue(db: Connection, record: KeyRecord, purpose: Purpose) -> str:
    if record.role != Role.OPERATOR:
        raise ForbiddenError(f"the console needs an operator's key, and this one's role is {record.role}")
    token = secrets.token_urlsafe(32)
    console_tokens.add(db, _digest(token), purpose, record.id, LIFETIMES_S[purpose])
    return token


def _key_of(db: Connection, token: str, purpose: Purpose) -> KeyRecord | None:
    key_id = console_tokens.key_id_of(db, _digest(token), purpose)
    record = None if key_id is None else keys.find(db, key_id)
    return record if record and record.revoked_s is None else None


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
