"""Keeps the last dispatch's counts true when a device leaves between two dispatches."""

import numpy as np
from sqlalchemy import Connection

from app.service.jobs import runner, snapshot
from app.service.jobs.snapshot import Commanded
from app.service.jobs.steps import store_snapshot
from app.service.runtime.context import Service
from app.store import snapshots, states


def without(service: Service, db: Connection, pool_id: str, device_row: int) -> None:
    """Count the pool again as of its last dispatch. Call it once the device's retirement is written."""
    state = states.lock(db, pool_id)
    if (stored := snapshots.figures(db, pool_id)) is None:
        return
    if (step := runner.open_interrupt(service, db, pool_id, state)) is None:
        snapshot.forget(db, pool_id, device_row)
        return
    as_of_s, figures = stored
    own = Commanded.of(np.array(snapshots.command_at(db, device_row, as_of_s), np.int16))
    others = Commanded(max(figures["blocked"] - own.blocked, 0), max(figures["raised"] - own.raised, 0))
    store_snapshot(step, as_of_s, others)
