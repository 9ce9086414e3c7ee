"""Pushes the outbox to the BRP."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from sqlalchemy import Connection

from app.core.alerts import AlertKind, Condition
from app.core.timegrid import format_time
from app.service.access.callers import Caller, pool_for
from app.service.runtime import webhooks
from app.service.runtime.context import Service
from app.service.trading.messages import WITHDRAWAL
from app.store import alerts, outbox
from app.store.outbox import Message, MessageState

log = logging.getLogger(__name__)

_POLL_S = 0.5
_CLOCK_WAIT_S = 2.0
_MOST_AT_ONCE = 32  # pushes of one process


@contextmanager
def pushing(service: Service) -> Iterator[None]:
    """Push until the block ends, if a link is configured. Each pool has at most one push under way."""
    config = service.config
    if config.brp_url is None or config.brp_secret is None:
        yield
        return
    brp = webhooks.Receiver(
        "the BRP", config.brp_url, config.brp_secret, config.brp_timeout_s, config.brp_retry_s
    )
    under_way: list[Future[None]] = []

    def start_next(service: Service, brp: webhooks.Receiver) -> bool:
        under_way[:] = [push for push in under_way if not push.done()]
        with service.transaction() as db:
            now_s = service.now_s(db)
            _drop_outdated(db, now_s)
            has_room = len(under_way) < _MOST_AT_ONCE
            message = outbox.lease_next(db, now_s, brp.lease_s) if has_room else None
        if message is not None:
            under_way.append(threads.submit(_push, service, brp, message))
            under_way[-1].add_done_callback(lambda _: service.has_mail.set())
        return message is not None

    with (
        ThreadPoolExecutor(_MOST_AT_ONCE, "push to the BRP") as threads,
        webhooks.sending(service, brp, start_next, service.has_mail, _POLL_S),
    ):
        yield


def let_fresh_messages_out(service: Service, tick_s: int) -> None:
    """Pause the manual clock briefly, so that new messages are sent before it passes their gate."""
    deadline_s = time.monotonic() + _CLOCK_WAIT_S
    while service.config.has_link and time.monotonic() < deadline_s:
        with service.transaction() as db:
            if not outbox.has_fresh(db, tick_s):
                return
        service.has_mail.set()
        time.sleep(0.01)


def page(
    service: Service,
    caller: Caller,
    pool_id: str,
    *,
    state: MessageState | None,
    after: int | None,
    limit: int,
) -> list[Message]:
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        return outbox.page(db, pool_id, state=state, after=after, limit=limit)


def _drop_outdated(db: Connection, now_s: int) -> None:
    outbox.drop_void(db)
    for late in outbox.drop_past_gate(db, now_s):
        alert = (
            f"the {late.type} message missed its gate at {format_time(late.gate_s)}, and is dropped "
            f"({late.error or 'it was never tried'})"
        )
        if late.type == WITHDRAWAL:
            alert += "; its bids may still be live at the TSO, so tell the BRP"
        alerts.report(db, late.pool_id, now_s, Condition(AlertKind.MESSAGE_DROPPED, alert, late.id, "link"))


def _push(service: Service, brp: webhooks.Receiver, message: Message) -> None:
    """If the outcome cannot be stored, the lease runs out and the message is sent again."""
    with webhooks.failures_logged(brp):
        error = brp.post(message.id, message.body.encode())
        with service.transaction() as db:
            if error is None:
                outbox.mark_delivered(db, message)
            else:
                log.warning("The BRP did not take %s of %r: %s", message.id, message.pool_id, error)
                outbox.mark_failed(db, message, error, brp.pause_s(message.attempts))
