"""An HTTP GET with limits on time and size, which keeps secrets out of errors and logs."""

import logging
import re
import ssl
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from urllib.parse import quote, quote_plus

import httpx

from app.core.deadline import run_within
from app.core.errors import HeatpoolError, InvalidInputError, TooLargeError
from app.core.timegrid import DAY_S, MINUTE_S
from app.feeds.files.sheets.web_page import page_words
from app.feeds.files.xml import parse_xml

_HIDDEN = "[hidden]"
_LOGGERS = ("httpx", "httpcore.http11")  # they log addresses, and the headers of replies
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_MAX_REDIRECTS = 3
_QUOTED_CHARACTERS = 300
_UNREACHED_PAUSE_S = MINUTE_S
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_SHORTEST_REAL_SECRET = 12  # A shorter secret could occur in valid data by chance.


class FeedError(HeatpoolError):
    """A call failed. For `pause_s`, no zone or pool should call that service."""

    def __init__(self, message: str, pause_s: int = 0) -> None:
        super().__init__(message)
        self.pause_s = pause_s


@dataclass(frozen=True)
class Reply:
    status: int
    headers: httpx.Headers
    content: bytes

    def seconds_until(self, header: str) -> int:
        """Read a delay or a date. A date counts from the reply's own, since the two clocks may differ."""
        text = self.headers.get(header, "").strip()
        if re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", text):
            return min(round(float(text)), DAY_S)
        sent_s = _date_s(self.headers.get("Date", "")) or int(time.time())
        return min(max((_date_s(text) or sent_s) - sent_s, 0), DAY_S)


@dataclass(frozen=True)
class Web:
    user_agent: str
    timeout_s: float  # for the whole call, however slowly the bytes come
    max_bytes: int  # both as sent and unpacked
    secrets: tuple[str, ...] = field(default=(), repr=False)

    def get(self, url: str, query: Mapping[str, str], headers: Mapping[str, str], throttled_s: int) -> Reply:
        """Return a 2xx or 304 reply. `throttled_s` is the pause after a 429 that names none."""
        for name in _LOGGERS:
            logging.getLogger(name).addFilter(self)
        try:
            reply = run_within(self.timeout_s, self._get(url, query, headers))
        except TimeoutError:
            raise FeedError(f"no whole reply within {self.timeout_s:g} s", _UNREACHED_PAUSE_S) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            cause = self.quoted(f"{type(error).__name__}: {error}")
            raise FeedError(f"the call failed ({cause})", _UNREACHED_PAUSE_S) from None
        if reply.status < 300 or reply.status == 304:
            return reply
        pause_s = reply.seconds_until("Retry-After") or (throttled_s if reply.status == 429 else 0)
        status = f"HTTP {reply.status} {httpx.codes.get_reason_phrase(reply.status)}".strip()
        reason = self.quoted(_reason(reply.content[:20_000]))
        raise FeedError(f"{status}: {reason}" if reason else status, pause_s)

    def quoted(self, text: str) -> str:
        """Return outside text as one short line that is safe to store and to show."""
        line = " ".join(self._scrubbed(text).split())[:_QUOTED_CHARACTERS]
        return "".join(character for character in line if character.isprintable())

    async def _get(self, url: str, query: Mapping[str, str], headers: Mapping[str, str]) -> Reply:
        usual = {"User-Agent": self.user_agent, "Accept-Encoding": "gzip, deflate"}
        has_secret = not {*query.values(), *headers.values()}.isdisjoint(self.secrets)
        may_use_proxy = httpx.URL(url).host not in _LOOPBACK
        async with httpx.AsyncClient(verify=_tls(), timeout=None, trust_env=may_use_proxy) as client:
            request = client.build_request("GET", url, params=query, headers={**usual, **headers})
            for _ in range(_MAX_REDIRECTS + 1):
                response = await client.send(request, stream=True)
                try:
                    # A secret goes to the configured address alone.
                    if response.next_request is None or has_secret:
                        return Reply(response.status_code, response.headers, await self._content(response))
                    request = response.next_request
                finally:
                    await response.aclose()
        raise FeedError(f"more than {_MAX_REDIRECTS} redirects")

    async def _content(self, response: httpx.Response) -> bytes:
        packed = bytearray()
        async for chunk in response.aiter_raw():
            packed += chunk
            self._check_size(packed)
        content = bytes(packed)
        if content and response.headers.get("Content-Encoding", "").lower() in ("gzip", "deflate"):
            try:
                content = zlib.decompressobj(_GZIP_OR_ZLIB).decompress(content, self.max_bytes + 1)
            except zlib.error:
                raise FeedError("the reply's compression is broken") from None
            self._check_size(content)
        # Hide secrets before parsing. A reader's error may quote part of one, which could not be found later.
        for secret in self.secrets:
            if len(secret) >= _SHORTEST_REAL_SECRET:
                content = content.replace(secret.encode(), _HIDDEN.encode())
        return content

    def _check_size(self, content: bytes | bytearray) -> None:
        if len(content) > self.max_bytes:
            raise FeedError(f"the reply is larger than the limit of {self.max_bytes} bytes")

    def _scrubbed(self, text: str) -> str:
        for secret in self.secrets:
            for spelling in (secret, quote(secret), quote(secret, safe=""), quote_plus(secret)):
                text = text.replace(spelling, _HIDDEN)
        return text

    def filter(self, record: logging.LogRecord) -> bool:
        """Serve as a filter of `logging`, which adds equal filters only once."""
        if (message := self._scrubbed(record.getMessage())) != record.getMessage():
            record.msg, record.args = message, None
        return True


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _date_s(text: str) -> int | None:
    try:
        parts = parsedate_tz(text)
        return mktime_tz(parts) if parts else None
    except (ValueError, OverflowError):
        return None


def _reason(content: bytes) -> str:
    """Return the explanation in an error's XML or JSON, or else the words of its page."""
    with suppress(InvalidInputError, TooLargeError):
        if in_xml := parse_xml(content).findtext(".//{*}text"):
            return in_xml
    body = content.decode(errors="replace")
    in_json = re.search(r'"(?:reason|message)"\s*:\s*"((?:[^"\\]|\\.)+)', body)
    return in_json[1] if in_json else page_words(body)
