"""How often one key may call, and how often one address may fail to. Each process counts for itself."""

import asyncio
import ipaddress
import math
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Hashable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from fastapi import Request

from app.core.errors import TooManyRequestsError, UnauthenticatedError
from app.service.access import keys
from app.service.access.callers import Caller
from app.service.runtime.context import Service

WINDOW_S = 60
MOST_KEYS, MOST_ADDRESSES = 200_000, 20_000
_KEPT_S = 10 * WINDOW_S  # so that a gateway is still known at its next report
_IPV6_HOST_BITS = 64  # one subscriber has all of these

Found = TypeVar("Found")


@dataclass(slots=True)
class Window:
    start_s: float
    count: int = 0
    allowed: int | None = None  # worked out only for a busy key
    least: int = 0  # what the key is allowed in any case; 0 unless it was good when last looked up

    def refusal(self, cause: str, now_s: float) -> TooManyRequestsError:
        wait_s = max(math.ceil(self.start_s + WINDOW_S - now_s), 1)
        return TooManyRequestsError(f"{cause}; try again in {wait_s} s", retry_after_s=wait_s)


class Windows:
    """A count for each name, over the minute from its first request. When full, it forgets the oldest."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._by_name: OrderedDict[Hashable, Window] = OrderedDict()

    def __len__(self) -> int:
        return len(self._by_name)

    def __contains__(self, name: Hashable) -> bool:
        return name in self._by_name

    def last(self, name: Hashable) -> Window | None:
        return self._by_name.get(name)

    def open(self, name: Hashable, now_s: float) -> Window | None:
        window = self._by_name.get(name)
        return window if window and now_s - window.start_s < WINDOW_S else None

    def add(self, name: Hashable, now_s: float) -> Window:
        if (window := self.open(name, now_s)) is None:
            windows = self._by_name
            window = windows[name] = Window(now_s)
            windows.move_to_end(name)
            while len(windows) > self._capacity or now_s - next(iter(windows.values())).start_s > _KEPT_S:
                windows.popitem(last=False)
        window.count += 1
        return window


class Rates:
    """Used only on the event loop, so it needs no lock between threads. It holds hashes, never a secret."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.clock = clock
        self._keys, self._failures = Windows(MOST_KEYS), Windows(MOST_ADDRESSES)
        self._unknown_keys = Windows(MOST_KEYS)
        self._slow_lane = asyncio.Lock()

    def knows(self, secret: str) -> bool:
        """Whether the key or token was good when this process last looked it up."""
        return bool((last := self._keys.last(hash(secret))) and last.least)

    async def admit(
        self,
        request: Request,
        secret: str,
        check: Callable[[], Awaitable[Caller]],
        *,
        is_urgent: bool = False,
    ) -> Caller:
        """Return what `check` makes of a key or a session's token, and count the request."""
        service, name, now_s = request.app.state.service, hash(secret), self.clock()
        window = self._keys.open(name, now_s)
        if window and window.allowed is not None and window.count >= window.allowed:
            raise _too_often(window, now_s)
        caller = await self.checked(request, check, secret=secret, skips_line=is_urgent or name in self._keys)
        window, config = self._keys.add(name, now_s), service.config
        least = config.key_requests_per_minute
        if caller.devices is not None:
            least = config.device_key_requests_per_minute
        window.least = least
        # A simulator lives through days in a minute.
        if window.count > least and not service.has_manual_clock:
            if window.allowed is None:
                window.allowed = least + await _for_its_homes(request, secret, caller, is_urgent)
            if window.count > window.allowed:
                raise _too_often(window, now_s)
        return caller

    def admit_known(self, request: Request, secret: str) -> bool:
        """Count the request if its key was valid recently and is under its limit. The look-up follows."""
        name, now_s = hash(secret), self.clock()
        if (last := self._keys.last(name)) is None or not last.least:
            return False
        window = self._keys.open(name, now_s)
        is_full = window and window.count >= (window.allowed or window.least)
        if is_full and not request.app.state.service.has_manual_clock:
            return False
        self._keys.add(name, now_s).least = last.least
        return True

    async def check_known(
        self, request: Request, secret: str, check: Callable[[], Awaitable[Caller]]
    ) -> Caller:
        """Look up a key that `admit_known` has counted."""
        try:
            return await self.checked(request, check, secret=secret, skips_line=True)
        except (UnauthenticatedError, TooManyRequestsError):
            if last := self._keys.last(hash(secret)):
                last.least = 0
            raise

    async def checked(
        self,
        request: Request,
        check: Callable[[], Awaitable[Found]],
        *,
        secret: str | None = None,
        skips_line: bool = False,
    ) -> Found:
        """Count a failure against its address. With no `secret`, it is a sign-in.

        Good keys share addresses with bad ones, so each is still looked up. But past the address's limit,
        those that are new to this process wait in line, and take one database connection between them.
        """
        config, is_sign_in = request.app.state.service.config, secret is None
        most = config.sign_in_failures_per_minute if is_sign_in else config.key_failures_per_minute
        failures = None if skips_line else self._failures.open((_address(request), is_sign_in), self.clock())
        try:
            async with self._slow_lane if failures and failures.count >= most else nullcontext():
                return await check()
        except UnauthenticatedError as error:
            if isinstance(error, keys.RevokedKeyError):
                raise
            failures = self._failures.add((_address(request), is_sign_in), now_s := self.clock())
            # A guesser never repeats a key. A gateway does, and must learn that its key is the fault.
            is_repeat = hash(secret) in self._unknown_keys
            is_owner = (
                not is_sign_in and self._unknown_keys.add(hash(secret), now_s).count <= most and is_repeat
            )
            if failures.count <= most or is_owner:
                raise
            cause = f"{error}, and this address is over the limit of {most} failures a minute"
            raise failures.refusal(cause, now_s) from None


def _too_often(window: Window, now_s: float) -> TooManyRequestsError:
    return window.refusal(f"this key is over its limit of {window.allowed} requests a minute", now_s)


async def _for_its_homes(request: Request, secret: str, caller: Caller, is_urgent: bool) -> int:
    service: Service = request.app.state.service
    count = partial(keys.homes_reached, service, caller)
    homes: int = await request.app.state.lanes.look_up(request, secret, count, is_urgent=is_urgent)
    return homes * service.config.home_requests_per_minute


def _address(request: Request) -> int:
    host = request.client.host if request.client else ""
    if ":" in host:
        with suppress(ValueError):
            address = ipaddress.IPv6Address(host)
            host = str(address.ipv4_mapped or int(address) >> _IPV6_HOST_BITS)
    return hash(host)
