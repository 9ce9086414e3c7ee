"""A `map` over other processes, which start when there is work and end when there is none."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, Protocol, TypeVar

from app.core.errors import UnavailableError

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_S = 0.2
_AHEAD = 4  # tasks sent for each worker; this bounds the memory
_one_at_a_time = threading.Lock()


class Executor(Protocol):
    """Running workers."""

    size: int

    def submit(self, task: bytes) -> "Future[bytes]": ...

    def result(self, future: "Future[bytes]", timeout_s: float) -> bytes:
        """Raise `TimeoutError` while it runs, and `UnavailableError` if the workers are lost."""

    def abandon(self, futures: "Iterable[Future[bytes]]") -> None: ...

    def close(self) -> None: ...


def run_task(task: bytes) -> bytes:
    """Tasks travel as bytes, so that Dask neither looks into them nor makes their arrays read-only."""
    function, item = pickle.loads(task)
    with _one_at_a_time:  # a Dask worker may have threads, and the kept optimisation models allow none
        return pickle.dumps(function(item), pickle.HIGHEST_PROTOCOL)


class Workers:
    """Threads may share it. `checkpoint` is called while a map waits, and ends it by raising."""

    def __init__(
        self,
        start: Callable[[], Executor],
        *,
        idle_s: float = 10.0,
        result_timeout_s: float = float("inf"),
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        self._start, self._checkpoint = start, checkpoint
        self._idle_s, self._timeout_s = idle_s, result_timeout_s
        self._lock, self._maps = threading.RLock(), 0
        self._executor: Executor | None = None
        self._timer: threading.Timer | None = None

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Give the results in the items' order. The function must be importable, and need only its item."""
        tasks = (pickle.dumps((function, item), pickle.HIGHEST_PROTOCOL) for item in items)
        if (first := next(tasks, None)) is None:
            return
        with self._in_use() as executor:
            sent = deque([executor.submit(first)])
            try:
                for task in tasks:
                    sent.append(executor.submit(task))
                    if len(sent) >= _AHEAD * executor.size:
                        yield self._oldest(executor, sent)
                while sent:
                    yield self._oldest(executor, sent)
            finally:
                executor.abandon(sent)

    def close(self) -> None:
        with self._lock:
            if self._timer:
                self._timer.cancel()
            executor, self._executor = self._executor, None
            if executor:
                executor.close()

    def _oldest(self, executor: Executor, sent: "deque[Future[bytes]]") -> Any:
        deadline_s = time.monotonic() + self._timeout_s
        while time.monotonic() < deadline_s:
            self._checkpoint()
            with suppress(TimeoutError):
                result = pickle.loads(executor.result(sent[0], _POLL_S))
                sent.popleft()
                return result
        raise UnavailableError(f"the workers gave no result within {self._timeout_s:g} s; they may be busy")

    @contextmanager
    def _in_use(self) -> Iterator[Executor]:
        with self._lock:
            executor = self._executor = self._executor or self._start()
            self._maps += 1
        try:
            yield executor
        except UnavailableError:
            with self._lock:
                if self._executor is executor:
                    self.close()  # the next map starts afresh
            raise
        finally:
            with self._lock:
                self._maps -= 1
                if self._timer:
                    self._timer.cancel()
                self._timer = threading.Timer(self._idle_s, self._close_if_idle)
                self._timer.daemon = True
                self._timer.start()

    def _close_if_idle(self) -> None:
        with self._lock:
            if self._maps == 0:
                self.close()
