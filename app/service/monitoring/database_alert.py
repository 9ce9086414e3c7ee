"""The alert for a database that is away or takes no writes, which that database can hardly store.

So it goes to the webhook from memory, and is stored, with its true start, as soon as it can be.
"""

import logging
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from app.core.alerts import AlertKind, Condition
from app.core.errors import UnavailableError
from app.core.timegrid import SLOT_S
from app.service.monitoring import alert_hook
from app.service.runtime.context import Service
from app.service.runtime.webhooks import Receiver
from app.store import alert_deliveries, alerts
from app.store.database import lock
from app.store.database_health import Fault

log = logging.getLogger(__name__)

LEAST_S = 2.0  # a restart of the database is over by then
_EVERY_S = 0.25
_RETRY_S = 5.0


@dataclass
class _Spell:
    condition: Condition
    start_s: int  # on the wall clock
    message_id: str = field(default_factory=lambda: f"msg_{secrets.token_hex(16)}")
    is_told: bool = False
    next_try_s: float = 0.0


@contextmanager
def watching(service: Service) -> Iterator[None]:
    def run() -> None:
        spells: dict[AlertKind, _Spell] = {}
        while not service.stopping.wait(_EVERY_S):
            try:
                with suppress(UnavailableError):  # logged where it arose
                    _follow(service, receiver, spells)
            except Exception:
                log.exception("The alert about the database failed")

    receiver = alert_hook.receiver_of(service.config)
    thread = threading.Thread(target=run, name="database alert", daemon=True)
    thread.start()
    try:
        yield
    finally:
        service.stopping.set()
        thread.join(1.0)


def _follow(service: Service, receiver: Receiver | None, spells: dict[AlertKind, _Spell]) -> None:
    fault, now_s = service.database.health.fault, time.monotonic()
    if fault is None:
        for kind in list(spells):
            _store(service, spells[kind], is_over=True)
            del spells[kind]
    elif now_s >= fault.since_s + LEAST_S:
        condition = _condition(fault)
        spell = spells.setdefault(condition.kind, _Spell(condition, int(time.time() - now_s + fault.since_s)))
        if now_s < spell.next_try_s:
            return
        spell.next_try_s = now_s + _RETRY_S
        if receiver and not spell.is_told:
            error = receiver.post(spell.message_id, alert_hook.unstored_body(condition, spell.start_s))
            spell.is_told = error is None
            if error:
                log.warning("The alert about the database waits: %s", error)
        if fault.is_of_writes:  # a full disk often has room for one more row
            _store(service, spell, is_over=False)


def _condition(fault: Fault) -> Condition:
    kind = AlertKind.DATABASE_FULL if fault.is_of_writes else AlertKind.DATABASE_AWAY
    message = (
        f"{fault.cause}; {'writes' if fault.is_of_writes else 'callers'} get 503, even a release, and "
        "nothing that was acknowledged is lost. Devices run free as their schedules expire"
    )
    return Condition(kind, message, source="database")


def _store(service: Service, spell: _Spell, *, is_over: bool) -> None:
    kind = spell.condition.kind
    with service.transaction() as db:
        lock(db, "database alert")
        now_s = service.now_s(db)
        start_s = now_s if service.has_manual_clock else min(spell.start_s, now_s)
        if is_over and any((last.end_s or 0) > start_s for last in alerts.page(db, kind=kind, limit=1)):
            return  # another process has stored the same spell
        # It runs out by itself if this process ends first.
        alerts.report(db, None, start_s, spell.condition, until_s=now_s + SLOT_S)
        if spell.is_told:
            (alert,) = alerts.page(db, kind=kind, limit=1)
            alert_deliveries.note_delivered(db, spell.message_id, alert.id, alert.time_s)
        if is_over:
            alerts.close(db, None, now_s, kind)
