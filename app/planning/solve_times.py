"""Tells whoever watches how long each solve takes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[float, bool], None]  # takes the seconds, and whether it was solved

_watcher: ContextVar[Watcher] = ContextVar("watcher", default=lambda _seconds, _is_solved: None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def timed() -> Iterator[None]:
    started_s, is_solved = time.perf_counter(), False
    try:
        yield
        is_solved = True
    finally:
        _watcher.get()(time.perf_counter() - started_s, is_solved)
