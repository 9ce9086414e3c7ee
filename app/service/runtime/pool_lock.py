"""Requests that need the controller between ticks.

Only one thread of a process can hold the controller's lock. If it waited there for a pool that another
process has locked, all other pools would wait too. So a request releases the lock, and tries again.
"""

import functools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import Connection

from app.core.errors import UnavailableError
from app.service.runtime.context import Service
from app.store.database import BusyError, no_wait

LONGEST_WAIT_S = 20.0
_PAUSE_S = 0.02

P = ParamSpec("P")
Result = TypeVar("Result")


@contextmanager
def controller_transaction(service: Service) -> Iterator[Connection]:
    """Give a transaction that raises `BusyError` rather than wait. Use it under `retry_when_busy`."""
    with service.controller_turn(), service.transaction() as db, no_wait(db):
        yield db


def retry_when_busy(
    use_case: Callable[Concatenate[Service, P], Result],
) -> Callable[Concatenate[Service, P], Result]:
    @functools.wraps(use_case)
    def until_free(service: Service, /, *given: P.args, **named: P.kwargs) -> Result:
        deadline_s = time.monotonic() + LONGEST_WAIT_S
        while True:
            try:
                return use_case(service, *given, **named)
            except BusyError:
                if time.monotonic() >= deadline_s or service.stopping.wait(_PAUSE_S):
                    raise UnavailableError(
                        "other work holds the pool; send the request again shortly"
                    ) from None

    return until_free
