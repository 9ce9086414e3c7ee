"""Signed pushes, after Standard Webhooks, from a thread that holds no lock or connection as it waits."""

import base64
import hmac
import logging
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from importlib.metadata import version

import httpx
from pydantic import SecretStr

from app.core.errors import UnavailableError
from app.service.runtime.config import signing_key
from app.service.runtime.context import Service

log = logging.getLogger(__name__)

_LONGEST_PAUSE_S = 60.0
_LEASE_TIMEOUTS = 4  # connecting, sending and waiting may each take one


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
        # Unlike a client, a transport logs no address, follows no redirect and takes no proxy.
        self._transport = httpx.HTTPTransport(verify=ssl.create_default_context())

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
        limits = {"timeout": httpx.Timeout(self.timeout_s).as_dict()}
        request = httpx.Request("POST", self._url, content=body, headers=headers, extensions=limits)
        try:
            with closing(self._transport.handle_request(request)) as reply:  # its body is never read
                return None if reply.is_success else f"{self.name} replied {reply.status_code}"
        except httpx.HTTPError as error:
            return f"no reply from {self.name}: {type(error).__name__}"

    def pause_s(self, attempts: int) -> float:
        return min(self._retry_s * 2 ** min(attempts - 1, 20), _LONGEST_PAUSE_S)

    def close(self) -> None:
        self._transport.close()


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
        with closing(receiver):
            while not service.stopping.is_set():
                wake.clear()
                try:
                    if push_next(service, receiver):
                        continue
                except UnavailableError:
                    pass  # logged where it arose
                except Exception:
                    log.exception("The link to %s failed", receiver.name)
                wake.wait(poll_s)

    thread = threading.Thread(target=run, name=f"link to {receiver.name}", daemon=True)
    thread.start()
    try:
        yield
    finally:
        service.stopping.set()
        wake.set()
        thread.join(receiver.timeout_s)
