"""Pushes the outbox to the BRP, from a thread of its own that holds no lock or connection as it waits."""

import base64
import hmac
import logging
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from app.core.errors import UnavailableError
from app.core.timegrid import format_time
from app.service.access import Caller, pool_for
from app.service.config import signing_key
from app.service.context import Service
from app.store import alerts, outbox
from app.store.outbox import Message, MessageState

log = logging.getLogger(__name__)

_POLL_S = 0.5
_LONGEST_PAUSE_S = 60.0
_LEASE_TIMEOUTS = 4  # connecting, sending and waiting may each take one
_CLOCK_PATIENCE_S = 2.0


def signature(key: bytes, message_id: str, timestamp_s: int, body: bytes) -> str:
    """Return the `webhook-signature` header of Standard Webhooks."""
    digest = hmac.digest(key, f"{message_id}.{timestamp_s}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


@contextmanager
def pushing(service: Service) -> Iterator[None]:
    """Push until the block ends, if a link is configured."""
    config = service.config
    if config.brp_url is None or config.brp_secret is None:
        yield
        return
    sender = _Sender(service, config.brp_url.get_secret_value(), signing_key(config.brp_secret))
    thread = threading.Thread(target=sender.run, name="brp-link", daemon=True)
    thread.start()
    try:
        yield
    finally:
        service.stopping.set()
        service.has_mail.set()
        thread.join(config.brp_timeout_s)


def let_fresh_messages_out(service: Service, tick_s: int) -> None:
    """Hold the manual clock briefly, lest it pass a gate before a BRP that keeps up has been tried."""
    deadline_s = time.monotonic() + _CLOCK_PATIENCE_S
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


class _Sender:
    def __init__(self, service: Service, url: str, key: bytes) -> None:
        self._service, self._url, self._key = service, url, key

    def run(self) -> None:
        service = self._service
        with httpx.Client(
            timeout=service.config.brp_timeout_s,
            follow_redirects=False,
            trust_env=False,
            verify=ssl.create_default_context(),
        ) as client:
            while not service.stopping.is_set():
                service.has_mail.clear()
                try:
                    if self._push_next(client):
                        continue
                except UnavailableError:
                    pass  # logged where it arose
                except Exception:
                    log.exception("The link to the BRP failed")
                service.has_mail.wait(_POLL_S)

    def _push_next(self, client: httpx.Client) -> bool:
        """Return whether a message was due."""
        service, config = self._service, self._service.config
        with service.transaction() as db:
            now_s = service.now_s(db)
            for late in outbox.drop_past_gate(db, now_s):
                alert = f"the {late.type} message missed its gate at {format_time(late.gate_s)}"
                cause = late.error or "it was never tried"
                alerts.add(db, late.pool_id, now_s, "link", [f"{alert}, and is dropped ({cause})"])
            message = outbox.lease_next(db, now_s, _LEASE_TIMEOUTS * config.brp_timeout_s)
        if message is None:
            return False
        error = self._post(client, message)
        with service.transaction() as db:
            if error is None:
                outbox.mark_delivered(db, message)
            else:
                log.warning("The BRP did not take %s of %r: %s", message.id, message.pool_id, error)
                pause_s = min(config.brp_retry_s * 2 ** min(message.attempts - 1, 20), _LONGEST_PAUSE_S)
                outbox.mark_failed(db, message, error, pause_s)
        return True

    def _post(self, client: httpx.Client, message: Message) -> str | None:
        """Return what went wrong, in words that hold nothing of the address or the reply."""
        # Real time under the manual clock too: the receiver compares it with its own.
        body, timestamp_s = message.body.encode(), int(time.time())
        headers = {
            "content-type": "application/json",
            "webhook-id": message.id,
            "webhook-timestamp": str(timestamp_s),
            "webhook-signature": signature(self._key, message.id, timestamp_s, body),
        }
        try:
            # Streamed, so that the reply's body is never read.
            with client.stream("POST", self._url, content=body, headers=headers) as reply:
                return None if reply.is_success else f"the BRP replied {reply.status_code}"
        except httpx.HTTPError as error:
            return f"no reply from the BRP: {type(error).__name__}"
