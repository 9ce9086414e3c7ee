"""Ctrl-C, SIGTERM and SIGHUP as one orderly stop."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stop:
    """The first signal raises KeyboardInterrupt. Later ones cannot cut a clean-up short."""

    def __init__(self) -> None:
        self.signal_number: int | None = None
        self.is_put_off = False

    def check(self) -> None:
        """Raise again, since an exception that lands in a destructor or a C callback is lost."""
        if self.signal_number is not None:
            raise KeyboardInterrupt

    @contextmanager
    def put_off(self) -> Iterator[None]:
        """Let a signal take effect only when the block has ended."""
        self.is_put_off = True
        yield
        self.is_put_off = False
        self.check()

    def _on_signal(self, number: int, _frame: FrameType | None) -> None:
        if self.signal_number is None:
            self.signal_number = number
            if not self.is_put_off:
                raise KeyboardInterrupt


@contextmanager
def until_signalled() -> Iterator[Stop]:
    """Run the block until it ends or a signal comes; after a signal, go on quietly below it."""
    stop = Stop()
    for number in STOP_SIGNALS:
        # nohup ignores SIGHUP on purpose. A shell ignores SIGINT for any background job, so that is taken.
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop._on_signal)
    try:
        yield stop
    except BaseException:
        # An interrupted import or compilation may fail with an error of its own.
        if stop.signal_number is None:
            raise
