"""The flags of devices that misbehave: storing the dispatcher's, alerts for new ones, and the list."""

from collections.abc import Iterable, Mapping

from sqlalchemy import Connection

from app.core.arrays import Bools, Ints
from app.core.flags import MEANINGS, Flag
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.store import device_flags
from app.store.device_flags import Flagged

_NAMED_DEVICES = 3


def store(
    db: Connection, pool_id: str, device_rows: Ints, flags: Mapping[Flag, Bools], now_s: int
) -> list[str]:
    """Write the flags that have changed, and return alerts for the new ones."""
    new = []
    for flag, stands in flags.items():
        stood = device_flags.since_s(db, pool_id, flag, device_rows) > 0
        raised, cleared = device_rows[stands & ~stood], device_rows[stood & ~stands]
        device_flags.put(db, pool_id, flag, now_s, raised=raised, cleared=cleared)
        new += [flag] if len(raised) else []
    return alerts(db, pool_id, new, now_s)


def alerts(db: Connection, pool_id: str, flags: Iterable[Flag], since_s: int) -> list[str]:
    """Return one alert for each flag that was raised since then, on however many devices."""
    messages = []
    for flag in flags:
        if first := device_flags.page(db, pool_id, flag=flag, since_s=since_s, limit=_NAMED_DEVICES):
            names, more = ", ".join(shown(each.id) for each in first), first[0].matches - len(first)
            messages.append(
                f"Flagged {flag}: {names}{f' and {more} more' if more else ''}; {MEANINGS[flag]}."
            )
    return messages


def page(
    service: Service, caller: Caller, pool_id: str, flag: Flag | None, *, after: int, limit: int
) -> list[Flagged]:
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        return device_flags.page(db, pool_id, flag=flag, after=after, limit=limit)
