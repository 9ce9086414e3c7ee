"""The flags of devices that misbehave: storing the dispatcher's, their alerts, and the list."""

from collections.abc import Iterable, Mapping

import numpy as np
from sqlalchemy import Connection

from app.core.alerts import AlertKind, Condition
from app.core.arrays import Bools, Ints
from app.core.flags import MEANINGS, Flag
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.store import device_flags
from app.store.device_flags import Flagged

_NAMED_DEVICES = 3


def store(
    db: Connection,
    pool_id: str,
    device_rows: Ints,
    flags: Mapping[Flag, Bools],
    now_s: int,
    has_moved: Bools | bool = False,
) -> dict[Flag, Bools]:
    """Write those of the dispatcher's flags that have changed. Return all that stand, whoever raised them.

    The nightly fit also finds stuck thermometers, so that flag goes only where a thermometer `has_moved`.
    """
    stored = {Flag(name): rows for name, rows in device_flags.standing(db, pool_id, device_rows).items()}
    for flag, stands in flags.items():
        stood = stored.get(flag, np.zeros(len(device_rows), np.bool_))
        stands = stored[flag] = stands | (stood & (flag is Flag.SENSOR_STUCK) & np.logical_not(has_moved))
        raised, cleared = device_rows[stands & ~stood], device_rows[stood & ~stands]
        device_flags.put(db, pool_id, flag, now_s, raised=raised, cleared=cleared)
    return {flag: stands for flag, stands in stored.items() if stands.any()}


def conditions(db: Connection, pool_id: str, flags: Iterable[Flag], since_s: int = 0) -> list[Condition]:
    """Return one for each flag that was raised since then, on however many devices."""
    found = []
    for flag in flags:
        if first := device_flags.page(db, pool_id, flag=flag, since_s=since_s, limit=_NAMED_DEVICES):
            names, more = ", ".join(shown(each.id) for each in first), first[0].matches - len(first)
            message = f"Flagged {flag}: {names}{f' and {more} more' if more else ''}; {MEANINGS[flag]}."
            found.append(Condition(AlertKind.DEVICES_FLAGGED, message, flag.value))
    return found


def page(
    service: Service, caller: Caller, pool_id: str, flag: Flag | None, *, after: int, limit: int
) -> list[Flagged]:
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        return device_flags.page(db, pool_id, flag=flag, after=after, limit=limit)
