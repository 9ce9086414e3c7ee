"""Pushes the outbox to the BRP."""

import logging
import time
from contextlib import AbstractContextManager, nullcontext

from app.core.alerts import AlertKind, Condition
from app.core.timegrid import format_time
from app.service.access.callers import Caller, pool_for
from app.service.runtime import webhooks
from app.service.runtime.context import Service
from app.store import alerts, outbox
from app.store.outbox import Message, MessageState

log = logging.getLogger(__name__)

_POLL_S = 0.5
_CLOCK_WAIT_S = 2.0


def pushing(service: Service) -> AbstractContextManager[None]:
    """Push until the block ends, if a link is configured."""
    config = service.config
    if config.brp_url is None or config.brp_secret is None:
        return nullcontext()
    brp = webhooks.Receiver(
        "the BRP", config.brp_url, config.brp_secret, config.brp_timeout_s, config.brp_retry_s
    )
    return webhooks.sending(service, brp, _push_next, service.has_mail, _POLL_S)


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


def _push_next(service: Service, brp: webhooks.Receiver) -> bool:
    """Return whether a message was due."""
    with service.transaction() as db:
        now_s = service.now_s(db)
        for late in outbox.drop_past_gate(db, now_s):
            alert = f"the {late.type} message missed its gate at {format_time(late.gate_s)}"
            cause = late.error or "it was never tried"
            dropped = Condition(
                AlertKind.MESSAGE_DROPPED, f"{alert}, and is dropped ({cause})", late.id, "link"
            )
            alerts.report(db, late.pool_id, now_s, dropped)
        message = outbox.lease_next(db, now_s, brp.lease_s)
    if message is None:
        return False
    error = brp.post(message.id, message.body.encode())
    with service.transaction() as db:
        if error is None:
            outbox.mark_delivered(db, message)
        else:
            log.warning("The BRP did not take %s of %r: %s", message.id, message.pool_id, error)
            outbox.mark_failed(db, message, error, brp.pause_s(message.attempts))
    return True
