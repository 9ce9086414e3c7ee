"""Ctrl-C around work that starts worker processes."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker


@contextmanager
def interrupts_at_checkpoints() -> Iterator[Callable[[], None]]:
    """Yield a function that raises KeyboardInterrupt if Ctrl-C was pressed; nothing else raises it.

    Workers started inside never hear Ctrl-C, so one that is still importing prints no traceback.
    """
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield lambda: None
        return
    heard: list[int] = []

    def checkpoint() -> None:
        if heard or signal.SIGINT in signal.sigpending():
            raise KeyboardInterrupt

    resource_tracker.ensure_running()  # starting it later would unblock the signal
    # Workers inherit this thread's mask. The handler is for a signal that reaches another thread.
    handler = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield checkpoint
        checkpoint()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
