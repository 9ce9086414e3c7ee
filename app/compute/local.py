"""Workers on this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from multiprocessing.connection import Connection

from app.compute.workers import run_task
from app.core.errors import UnavailableError

_LOST = "a worker process died; if the machine is short of memory, use fewer workers"
_NICENESS = 5  # dispatch and the database get a core before a worker does


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalExecutor:
    def __init__(self, size: int) -> None:
        # The matrices are small, and idle BLAS threads would spin on the cores that the others need.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        context = multiprocessing.get_context("spawn")
        self.size = size
        self._heard_end, self._lifeline = context.Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(size, context, _start_worker, (self._heard_end,))
        self._unfinished: set[Future[bytes]] = set()

    def submit(self, task: bytes) -> Future[bytes]:
        try:
            future = self._executor.submit(run_task, task)
        except RuntimeError:  # broken, or closed by another thread that found it so
            raise UnavailableError(_LOST) from None
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def result(self, future: Future[bytes], timeout_s: float) -> bytes:
        if isinstance(future.exception(timeout_s), BrokenExecutor):
            raise UnavailableError(_LOST)
        return future.result()

    def abandon(self, futures: Iterable[Future[bytes]]) -> None:
        """Do nothing: the few tasks that were sent finish, or end with `close`."""

    def close(self) -> None:
        if self._unfinished:
            self._lifeline.close()
        self._executor.shutdown()
        self._lifeline.close()
        self._heard_end.close()


def _start_worker(lifeline: Connection) -> None:
    """Exit as soon as the parent closes the `lifeline` pipe, which also happens if it is killed."""

    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(1)

    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()
