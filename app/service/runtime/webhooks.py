"""Signed pushes, after Standard Webhooks, from a thread that holds no lock or connection as it waits."""

import base64
import hmac
import logging
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version

import httpx
from pydantic import SecretStr

from app.core.deadline import run_within
from app.core.errors import UnavailableError
from app.service.runtime.config import signing_key
from app.service.runtime.context import Service

log = logging.getLogger(__name__)

_LONGEST_PAUSE_S = 60.0
_LEASE_TIMEOUTS = 4  # one for the push; the rest is room for storing its outcome


def signature(key: bytes, message_id: str, timestamp_s: int, body: bytes) -> str:
    """Return the `webhook-signature` header."""
    digest = hmac.digest(key, f"{message_id}.{timestamp_s}.".encode() + body, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"


class Receiver:
    """Where messages go. `name` is what errors and the log call it, since its address is a secret."""

    def __init__(
        self, name: str, url: SecretStr, secret: SecretStr, timeout_s: float, retry_s: float
    ) -> None:
        self.name, self.timeout_s, self.lease_s = name, timeout_s, _LEASE_TIMEOUTS * timeout_s
        self._url, self._key, self._retry_s = url.get_secret_value(), signing_key(secret), retry_s
        self._user_agent = f"heatpool/{version('heatpool')}"
        self._tls = ssl.create_default_context()

    def post(self, message_id: str, body: bytes) -> str | None:
        """Return what went wrong, in words that hold nothing of the address or the reply."""
        timestamp_s = int(time.time())  # under the manual clock too: the receiver compares it with its own
        headers = {
            "content-type": "application/json",
            "user-agent": self._user_agent,
            "webhook-id": message_id,
            "webhook-timestamp": str(timestamp_s),
            "webhook-signature": signature(self._key, message_id, timestamp_s, body),
        }
        request = httpx.Request("POST", self._url, content=body, headers=headers)
        try:
            reply = run_within(self.timeout_s, self._exchange(request))
        except TimeoutError:
            return f"no reply from {self.name}: Timeout after {self.timeout_s:g} s"
        except httpx.HTTPError as error:
            return f"no reply from {self.name}: {type(error).__name__}"
        return None if reply.is_success else f"{self.name} replied {reply.status_code}"

    def pause_s(self, attempts: int) -> float:
        return min(self._retry_s * 2 ** min(attempts - 1, 20), _LONGEST_PAUSE_S)

    async def _exchange(self, request: httpx.Request) -> httpx.Response:
        # Unlike a client, a transport logs no address, follows no redirect and takes no proxy.
        async with httpx.AsyncHTTPTransport(verify=self._tls) as transport:
            reply = await transport.handle_async_request(request)
            await reply.aclose()  # its body is never read
            return reply


@contextmanager
def failures_logged(receiver: Receiver) -> Iterator[None]:
    try:
        yield
    except UnavailableError:
        pass  # logged where it arose
    except Exception:
        log.exception("The link to %s failed", receiver.name)


@contextmanager
def sending(
    service: Service,
    receiver: Receiver,
    push_next: Callable[[Service, Receiver], bool],
    wake: threading.Event,
    poll_s: float,
) -> Iterator[None]:
    """Call `push_next` until the block ends: at once if it returns True, and else after a pause."""

    def run() -> None:
        while not service.stopping.is_set():
            wake.clear()
            with failures_logged(receiver):
                if push_next(service, receiver):
                    continue
            wake.wait(poll_s)

    thread = threading.Thread(target=run, name=f"link to {receiver.name}", daemon=True)
    thread.start()
    try:
        yield
    finally:
        service.stopping.set()
        wake.set()
        thread.join(receiver.timeout_s)
