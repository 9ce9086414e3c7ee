"""Reading and parsing a body within its limits."""

import asyncio
from collections.abc import Callable
from typing import Any

from fastapi import Request
from pydantic_core import from_json
from starlette.exceptions import HTTPException

from app.core.errors import InvalidInputError, TooLargeError
from app.service.runtime.config import ServiceConfig

# Parsed JSON can take thirty times its size, so a body's parts are counted before it is parsed.
CONTAINERS_PER_ROW = 3
VALUES_PER_ROW = 16
TEXTS_PER_ROW = 18  # names and values
MAX_TEXT_BYTES = 1_000_000  # Python copies a text several times, in up to four bytes a character
SMALL_BYTES = 65_536  # such a body is parsed on the event loop, and no other key's can crowd it out


def announced(request: Request) -> int:
    """Return the body's size in bytes, or 0 if the request does not tell it."""
    return int(request.headers.get("content-length", 0))


async def read_body(request: Request, max_bytes: int, on_size: Callable[[int], None] | None = None) -> bytes:
    """Return the body, which stays in `request.state.content`."""
    if hasattr(request.state, "content"):
        return request.state.content
    if announced(request) > max_bytes:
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
        request.state.content = b"".join(chunks)
        return request.state.content
    except TimeoutError:
        cause = f"the body took over the limit of {timeout_s:g} s to arrive; send it in parts"
        raise HTTPException(408, cause, {"Connection": "close"}) from None
    finally:
        chunks.clear()  # or an error's traceback keeps them until the next garbage collection


def parse(content: bytes, config: ServiceConfig) -> Any:
    if fullness(content, config) > 1:
        raise _too_large(f"{config.max_rows} rows")
    _check_texts(content)
    try:
        # NaN is let through, so that the error can name its row and field.
        parsed = from_json(content, allow_inf_nan=True)
    except ValueError as error:
        raise InvalidInputError(f"body: not valid JSON: {error}", field="body") from None
    if isinstance(parsed, list) and len(parsed) > config.max_rows:
        raise _too_large(f"{config.max_rows} rows")
    return parsed


def fullness(content: bytes, config: ServiceConfig) -> float:
    """Return a body's parts as a share of the most that it may have."""
    containers = content.count(b"{") + content.count(b"[")
    values, texts = content.count(b","), content.count(b'"') / 2
    rows = max(containers / CONTAINERS_PER_ROW, values / VALUES_PER_ROW, texts / TEXTS_PER_ROW)
    return rows / config.max_rows


def _check_texts(content: bytes) -> None:
    """Refuse a long text before it is parsed: it leaves a stretch with no quote but escaped ones."""
    if len(content) > MAX_TEXT_BYTES:
        plain, start = content.replace(b"\\\\", b"__").replace(b'\\"', b"__"), 0
        while start + MAX_TEXT_BYTES < len(plain):
            end = plain.rfind(b'"', start, start + MAX_TEXT_BYTES) + 1
            if not end and plain.count(b'"', 0, start) % 2:
                raise _too_large(f"{MAX_TEXT_BYTES} bytes in one text")
            start = end or plain.find(b'"', start) + 1 or len(plain)


def _too_large(limit: str) -> TooLargeError:
    return TooLargeError(f"the body is over the limit of {limit}; send it in parts", field="body")
