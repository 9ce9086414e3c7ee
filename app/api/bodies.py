"""Reading a body within its limits, and keeping the bodies of many requests within one process's memory."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from fastapi import Request
from pydantic_core import from_json
from starlette.exceptions import HTTPException

from app.core.errors import InvalidInputError, TooLargeError, TooManyRequestsError
from app.service.runtime.config import ServiceConfig

# Parsed JSON can take thirty times its size, so a body's parts are counted before it is parsed.
CONTAINERS_PER_ROW = 3
VALUES_PER_ROW = 16
SMALL_BYTES = 65_536  # such a body never waits for another
HELD_BODIES, HELD_BODIES_A_KEY = 4, 2  # in units of the largest body
FILES_AT_ONCE = 2  # a small file may unpack to a large one
_RETRY_AFTER_S = 5


class BodyBudget:
    """The memory budget for large bodies. Used only on the event loop."""

    def __init__(self) -> None:
        self.file_turn = asyncio.Semaphore(FILES_AT_ONCE)
        self._held_bytes: Counter[int | None] = Counter()  # by key
        self._parsed_bytes = 0
        self._line, self._freed = asyncio.Lock(), asyncio.Event()

    def take(self, key_id: int | None, size_bytes: int, max_body_bytes: int) -> None:
        """Bytes count as they arrive, so a body that is only announced holds nothing."""
        if (
            self._held_bytes[key_id] + size_bytes > HELD_BODIES_A_KEY * max_body_bytes
            or self._held_bytes.total() + size_bytes > HELD_BODIES * max_body_bytes
        ):
            cause = f"too many large bodies are under way at once; try again in {_RETRY_AFTER_S} s"
            raise TooManyRequestsError(cause, retry_after_s=_RETRY_AFTER_S)
        self._held_bytes[key_id] += size_bytes

    def give_back(self, key_id: int | None, size_bytes: int) -> None:
        if size_bytes:
            self._held_bytes -= Counter({key_id: size_bytes})

    @asynccontextmanager
    async def parsing_turn(self, content: bytes, config: ServiceConfig) -> AsyncIterator[None]:
        """Wait, in order of arrival, until what is parsed at one time is no more than one body may be."""
        share = max(len(content) / config.max_body_bytes, await asyncio.to_thread(_fullness, content, config))
        weight_bytes = int(min(share, 1) * config.max_body_bytes)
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


class Holding:
    """One request's part of the memory budget, until the `with` block ends."""

    def __init__(self, budget: BodyBudget, key_id: int | None, max_body_bytes: int) -> None:
        self._budget, self._key_id, self._max_body_bytes, self._size_bytes = budget, key_id, max_body_bytes, 0

    def __enter__(self) -> Callable[[int], None]:
        return self._grow_to

    def __exit__(self, *_: object) -> None:
        self._budget.give_back(self._key_id, self._size_bytes)

    def _grow_to(self, size_bytes: int) -> None:
        if size_bytes > SMALL_BYTES:
            self._budget.take(self._key_id, size_bytes - self._size_bytes, self._max_body_bytes)
            self._size_bytes = size_bytes


async def read_body(request: Request, max_bytes: int, on_size: Callable[[int], None] | None = None) -> bytes:
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise _too_large(f"{max_bytes} bytes")
    chunks, size_bytes, timeout_s = [], 0, request.app.state.service.config.body_timeout_s
    try:
        async with asyncio.timeout(timeout_s):
            async for chunk in request.stream():
                chunks.append(chunk)
                if (size_bytes := size_bytes + len(chunk)) > max_bytes:
                    raise _too_large(f"{max_bytes} bytes")
                if on_size:
                    on_size(size_bytes)
        return b"".join(chunks)
    except TimeoutError:
        cause = f"the body took over the limit of {timeout_s:g} s to arrive; send it in parts"
        raise HTTPException(408, cause, {"Connection": "close"}) from None
    finally:
        chunks.clear()  # or an error's traceback keeps them until the next garbage collection


def parse(content: bytes, config: ServiceConfig) -> Any:
    if _fullness(content, config) > 1:
        raise _too_large(f"{config.max_rows} rows")
    try:
        # NaN is let through, so that the error can name its row and field.
        parsed = from_json(content, allow_inf_nan=True)
    except ValueError as error:
        raise InvalidInputError(f"body: not valid JSON: {error}", field="body") from None
    if isinstance(parsed, list) and len(parsed) > config.max_rows:
        raise _too_large(f"{config.max_rows} rows")
    return parsed


def _fullness(content: bytes, config: ServiceConfig) -> float:
    """Return a body's parts as a share of the most that it may have."""
    containers = content.count(b"{") + content.count(b"[")
    return max(containers / CONTAINERS_PER_ROW, content.count(b",") / VALUES_PER_ROW) / config.max_rows


def _too_large(limit: str) -> TooLargeError:
    return TooLargeError(f"the body is over the limit of {limit}; send it in parts", field="body")
