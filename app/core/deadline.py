"""One deadline for a whole call. A socket's timeout starts again with every byte that comes."""

import asyncio
from collections.abc import Awaitable
from contextlib import closing
from typing import TypeVar

Result = TypeVar("Result")


def run_within(timeout_s: float, call: Awaitable[Result]) -> Result:
    """Run the call in this thread, or cancel it and raise `TimeoutError`."""
    # Not `asyncio.run`, which at its end would wait for a name lookup that hangs.
    with closing(asyncio.new_event_loop()) as loop:
        try:
            return loop.run_until_complete(asyncio.wait_for(call, timeout_s))
        finally:
            loop.run_until_complete(loop.shutdown_asyncgens())
