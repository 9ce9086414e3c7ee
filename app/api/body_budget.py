"""Keeps the bodies of many requests within one process's memory, and shares that memory between keys."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.api import bodies
from app.core.errors import TooManyRequestsError
from app.service.access.callers import Caller
from app.service.runtime.config import ServiceConfig

HELD_BODIES, HELD_BODIES_A_KEY = 4, 2  # in units of the largest body
SMALL_BODIES_BYTES = 4 * 2**20  # of a key with few homes; small bodies need no room beyond their key's
MANY_HOMES_SHARE = 16  # a key for many homes counts as this many keys for a few
STALLED_S = 2.0
_CLEARLY_MORE = 2  # so that keys with like bodies do not throw each other's out
_RETRY_AFTER_S = 5


class Holding:
    """One body's part of the budget. Until its work starts, it can lose that to another key's."""

    def __init__(
        self, budget: "BodyBudget", caller: Caller, announced_bytes: int, small_bytes: int, max_bytes: int
    ) -> None:
        self.key_id, self.share = caller.key_id, 1 if caller.has_few_homes else MANY_HOMES_SHARE
        self.announced_bytes, self.small_bytes, self.max_bytes = announced_bytes, small_bytes, max_bytes
        self.size_bytes, self.stalls_s = 0, float("inf")
        self.eviction, self.is_evicted = asyncio.timeout(None), False
        self._budget = budget

    def grow_to(self, size_bytes: int, *, is_whole: bool = False) -> None:
        """Bytes count as they arrive, so a body that is only announced holds nothing."""
        self.stalls_s = float("inf") if is_whole else time.monotonic() + STALLED_S
        if self.is_evicted or not self._budget.resize(self, size_bytes):
            raise _refusal("this key or others have too many bodies under way at once")

    def keep(self) -> None:
        self._budget.evictable.pop(self, None)
        self.eviction.reschedule(None)


class BodyBudget:
    """Used only on the event loop."""

    def __init__(self) -> None:
        self.evictable: dict[Holding, None] = {}
        self._large_bytes: Counter[int | None] = Counter()  # by key
        self._small_bytes: Counter[int | None] = Counter()
        self.held_bytes = self._parsed_bytes = 0
        self._line, self._freed = asyncio.Lock(), asyncio.Event()

    @asynccontextmanager
    async def holding(
        self, caller: Caller, *, announced_bytes: int, small_bytes: int, max_body_bytes: int
    ) -> AsyncIterator[Holding]:
        held = Holding(self, caller, announced_bytes, small_bytes, max_body_bytes)
        try:
            async with held.eviction:
                yield held
        except TimeoutError:
            if not held.eviction.expired():
                raise
            raise _refusal(
                "other keys needed this body's room, as it had stalled or its key held the most"
            ) from None
        finally:
            self._give_back(held)

    def resize(self, held: Holding, size_bytes: int) -> bool:
        """Return whether there is room."""
        if size_bytes == held.size_bytes:
            return True
        self._give_back(held)
        if size_bytes <= held.small_bytes:
            if self._small_bytes[held.key_id] + size_bytes > held.share * SMALL_BODIES_BYTES:
                return False
            self._small_bytes[held.key_id] += size_bytes
        else:
            if self._large_bytes[held.key_id] + size_bytes > HELD_BODIES_A_KEY * held.max_bytes:
                return False
            while self.held_bytes + size_bytes > HELD_BODIES * held.max_bytes:
                if not self._evict_for(held, size_bytes):
                    return False
            self._large_bytes[held.key_id] += size_bytes
            self.held_bytes += size_bytes
            self.evictable[held] = None
        held.size_bytes = size_bytes
        return True

    def _evict_for(self, held: Holding, size_bytes: int) -> bool:
        """Throw out a body that has stalled, or else one of the key that holds most for its share."""
        now_s, of_key = time.monotonic(), self._large_bytes
        wanted = (of_key[held.key_id] + max(size_bytes, held.announced_bytes)) / held.share

        def rank(other: Holding) -> tuple[bool, float]:
            return other.stalls_s <= now_s, of_key[other.key_id] / other.share

        worst = max((each for each in self.evictable if each.key_id != held.key_id), key=rank, default=None)
        if worst is None or rank(worst) <= (False, _CLEARLY_MORE * wanted):
            return False
        self._give_back(worst)
        worst.is_evicted = True
        worst.eviction.reschedule(0)
        return True

    def _give_back(self, held: Holding) -> None:
        is_large = held.size_bytes > held.small_bytes
        by_key = self._large_bytes if is_large else self._small_bytes
        by_key[held.key_id] -= held.size_bytes
        if not by_key[held.key_id]:
            del by_key[held.key_id]
        self.held_bytes -= held.size_bytes if is_large else 0
        self.evictable.pop(held, None)
        held.size_bytes = 0

    @asynccontextmanager
    async def parsing_turn(self, content: bytes, config: ServiceConfig) -> AsyncIterator[None]:
        """Wait, in order of arrival, until what is parsed at one time is no more than one body may be."""
        fullness = await asyncio.to_thread(bodies.fullness, content, config)
        weight_bytes = int(
            min(max(len(content) / config.max_body_bytes, fullness), 1) * config.max_body_bytes
        )
        async with self._line:
            while self._parsed_bytes + weight_bytes > config.max_body_bytes:
                self._freed.clear()
                await self._freed.wait()
            self._parsed_bytes += weight_bytes
        try:
            yield
        finally:
            self._parsed_bytes -= weight_bytes
            self._freed.set()


def _refusal(cause: str) -> TooManyRequestsError:
    return TooManyRequestsError(f"{cause}; try again in {_RETRY_AFTER_S} s", retry_after_s=_RETRY_AFTER_S)
