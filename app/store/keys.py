"""API keys. Only a key's SHA-256 digest is stored."""

from dataclasses import dataclass, fields

from sqlalchemy import Connection, func, select, update
from sqlalchemy.dialects.postgresql import insert

from app.store.tables import keys


@dataclass(frozen=True)
class KeyRecord:
    id: int
    name: str | None
    role: str
    pools: list[str] | None
    devices: list[str] | None
    created_s: int
    revoked_s: int | None


_COLUMNS = [keys.c[field.name] for field in fields(KeyRecord)]


def add(
    db: Connection,
    digest: bytes,
    *,
    name: str | None,
    role: str,
    pools: list[str] | None = None,
    devices: list[str] | None = None,
    now_s: int,
) -> KeyRecord:
    values = {"digest": digest, "name": name, "role": role, "pools": pools, "devices": devices}
    return KeyRecord(*db.execute(insert(keys).values(**values, created_s=now_s).returning(*_COLUMNS)).one())


def find_by_digest(db: Connection, digest: bytes) -> KeyRecord | None:
    row = db.execute(select(*_COLUMNS).where(keys.c.digest == digest)).first()
    return KeyRecord(*row) if row else None


def find(db: Connection, key_id: int) -> KeyRecord | None:
    row = db.execute(select(*_COLUMNS).where(keys.c.id == key_id)).first()
    return KeyRecord(*row) if row else None


def page(
    db: Connection, *, pools: frozenset[str] | None, devices: frozenset[str] | None, after: int, limit: int
) -> list[KeyRecord]:
    """Return keys that reach no further than `pools` and `devices`, oldest first."""
    query = select(*_COLUMNS).where(keys.c.id > after).order_by(keys.c.id).limit(limit)
    if pools is not None:
        query = query.where(keys.c.pools.contained_by(list(pools)))
    if devices is not None:
        query = query.where(keys.c.devices.contained_by(list(devices)))
    return [KeyRecord(*row) for row in db.execute(query)]


def count_unlimited(db: Connection, role: str) -> int:
    """Count the keys of this role that are neither revoked nor limited."""
    unlimited = keys.c.pools.is_(None) & keys.c.devices.is_(None) & keys.c.revoked_s.is_(None)
    return db.execute(select(func.count()).where(keys.c.role == role, unlimited)).scalar_one()


def revoke(db: Connection, key_id: int, now_s: int) -> KeyRecord:
    revoked_s = func.coalesce(keys.c.revoked_s, now_s)
    statement = update(keys).where(keys.c.id == key_id).values(revoked_s=revoked_s).returning(*_COLUMNS)
    return KeyRecord(*db.execute(statement).one())
