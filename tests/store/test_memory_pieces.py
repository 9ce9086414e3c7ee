"""A large memory is stored in pieces, of which a process keeps a copy."""

import numpy as np
import pytest
from alembic import command
from sqlalchemy import text

from app.core.memory import Memory
from app.core.stored_memory import Layout, restore, to_bytes
from app.store import memory_pieces, pools, states
from app.store.database import Database
from app.store.migrate import alembic_config
from app.store.pools import PoolSpec

PIECE_BYTES = 1000


def new_memory(count):
    wide = np.arange(count * 37.0).reshape(count, 37)  # rows straddle the pieces
    return Memory({"wide": wide, "narrow": np.arange(count)}, {"level": np.array(7.0)})


def as_bytes(memory):
    return to_bytes(memory, {"": Layout()})


def save(db, memory):
    states.lock(db, "p")
    states.save(
        db, "p", as_bytes(memory), np.arange(len(memory.devices["wide"])), stepped_s=1, unsettled_from_s=1
    )


def stored(database):
    with database.transaction() as db:
        return states.lock(db, "p").memory


def test_only_changes_are_written_and_no_copy_is_ever_stale(database, database_url, monkeypatch):
    monkeypatch.setattr(memory_pieces, "PIECE_BYTES", PIECE_BYTES)
    memory, other = new_memory(40), Database(database_url)
    with database.transaction() as db:
        pools.add(db, PoolSpec(id="p", zone="DK1", kind="relay"), 0)
        save(db, memory)
    assert stored(other) == as_bytes(memory)

    memory.devices["wide"][20, 0] = -1
    with other.transaction() as db:
        save(db, memory)
        pieces_by_write = db.scalars(text("SELECT count(*) FROM memory_pieces GROUP BY stamp")).all()
    assert sorted(pieces_by_write) == [1, len(as_bytes(memory)) // PIECE_BYTES - 1]
    assert stored(database) == as_bytes(memory)

    with pytest.raises(ZeroDivisionError), database.transaction() as db:
        save(db, new_memory(50))
        raise ZeroDivisionError
    assert stored(database) == as_bytes(memory)

    with database.transaction() as db:
        for row in range(40):
            own = new_memory(1)
            restore(own, {"": Layout()}, states.memory_of_device(db, "p", row), np.zeros(1, int))
            assert own.devices["wide"][0].tolist() == memory.devices["wide"][row].tolist()
            assert own.devices["narrow"][0] == row

    for count in (30, 1, 45):
        with database.transaction() as db:
            save(db, new_memory(count))
        assert stored(database) == stored(other) == as_bytes(new_memory(count))
    other.close()

    with database.transaction() as db:  # as the release before stored it
        command.downgrade(alembic_config(db), "0009")
        command.upgrade(alembic_config(db), "head")
    assert stored(database) == as_bytes(new_memory(45))
