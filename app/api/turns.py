"""Waiting for a turn, on the event loop, where a request holds no thread and no connection."""

import asyncio
import sys
import time
from collections.abc import AsyncIterator, Hashable, Iterator
from contextlib import asynccontextmanager, contextmanager
from weakref import WeakValueDictionary

from app.core.errors import UnavailableError

LONGEST_WAIT_S = 300.0
LONGEST_HOLD_UP_S = 3.0
# A thread gives up the interpreter at each query, and by default waits 5 ms for a busy one to hand it back.
_USUAL_SWITCH_S, _URGENT_SWITCH_S = 0.001, 0.0001


class RightOfWay:
    """While urgent work runs, other work waits to start.

    Urgent work may hang or never cease. So it holds the rest up for a few seconds at most, and earns that
    time back only while there is none.
    """

    def __init__(self) -> None:
        sys.setswitchinterval(_USUAL_SWITCH_S)
        self.is_clear = asyncio.Event()
        self.is_clear.set()
        self._running = self._hurrying = 0
        self._credit_s, self._since_s = LONGEST_HOLD_UP_S, time.monotonic()
        self._timer: asyncio.TimerHandle | None = None

    @contextmanager
    def taken(self) -> Iterator[None]:
        if not self._running:
            self._book(+1)
            self.is_clear.clear()
            self._timer = asyncio.get_running_loop().call_later(self._credit_s, self.is_clear.set)
        self._running += 1
        try:
            with self.hurrying():
                yield
        finally:
            self._running -= 1
            if not self._running and self._timer:
                self._book(-1)
                self._timer.cancel()
                self.is_clear.set()

    @contextmanager
    def hurrying(self) -> Iterator[None]:
        """Make the threads that are already running share the interpreter in short slices."""
        self._hurrying += 1
        sys.setswitchinterval(_URGENT_SWITCH_S)
        try:
            yield
        finally:
            self._hurrying -= 1
            if not self._hurrying:
                sys.setswitchinterval(_USUAL_SWITCH_S)

    def _book(self, sign: int) -> None:
        now_s = time.monotonic()
        self._credit_s = min(max(self._credit_s + sign * (now_s - self._since_s), 0), LONGEST_HOLD_UP_S)
        self._since_s = now_s


class Lane:
    """So many requests at a time, of which one key has only some, and all minor keys together only some.

    A request queues behind its own key's first, and so keys take turns however many each has sent.
    """

    def __init__(
        self, turns: int, *, of_a_key: int, of_minor_keys: int, gives_way_to: RightOfWay | None = None
    ) -> None:
        self._all, self._minor = asyncio.Semaphore(turns), asyncio.Semaphore(of_minor_keys)
        self._of_a_key, self._right_of_way = of_a_key, gives_way_to
        self._keys: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def turn(self, key: Hashable, *, is_minor: bool) -> AsyncIterator[None]:
        own = self._keys.setdefault(key, asyncio.Semaphore(1 if is_minor else self._of_a_key))
        passed = []
        try:
            try:
                async with asyncio.timeout(LONGEST_WAIT_S):
                    for queue in (own, self._minor, self._all) if is_minor else (own, self._all):
                        await queue.acquire()
                        passed.append(queue)
                    if self._right_of_way:
                        await self._right_of_way.is_clear.wait()
            except TimeoutError:
                cause = f"the request got no turn in {LONGEST_WAIT_S:g} s, as the service is busy"
                raise UnavailableError(f"{cause}; send it again shortly") from None
            yield
        finally:
            for queue in passed:
                queue.release()
