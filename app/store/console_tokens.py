"""The console's sessions and sign-in links. Only a token's digest is stored, and it ends with its key."""

from sqlalchemy import Connection, delete, extract, func, insert, select

from app.store.tables import console_tokens

_column = console_tokens.c
_WALL_S = extract("epoch", func.now())  # the database's clock is the one that all processes share


def add(db: Connection, digest: bytes, purpose: str, key_id: int, lifetime_s: int) -> None:
    db.execute(delete(console_tokens).where(_column.expires_wall_s <= _WALL_S))
    values = {"digest": digest, "purpose": purpose, "key_id": key_id}
    db.execute(insert(console_tokens).values(**values, expires_wall_s=_WALL_S + lifetime_s))


def key_id_of(db: Connection, digest: bytes, purpose: str) -> int | None:
    is_valid = _column.digest == digest, _column.purpose == purpose, _column.expires_wall_s > _WALL_S
    return db.scalar(select(_column.key_id).where(*is_valid))


def remove(db: Connection, digest: bytes) -> bool:
    """Return whether it was there. Of two at once, only one is told so."""
    return db.execute(delete(console_tokens).where(_column.digest == digest)).rowcount > 0
