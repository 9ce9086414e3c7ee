"""Lets a busy route answer its usual request before FastAPI's validation, and with no thread."""

from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import Request, Response
from pydantic_core import from_json

from app.api import bodies
from app.api.files import Endpoint

Shortcut = Callable[[Request, str], Awaitable[Response | None]]

_SMALL_BYTES = 8192


def tries_first(shortcut: Shortcut) -> Callable[[Endpoint], Endpoint]:
    """Put this beneath a guarded router's decorator. Where `shortcut` returns None, the route runs.

    It gets the request and the key. The key was good lately, and is within its rate; whether it is good now,
    and its role and scope, are for the shortcut to check.
    """

    def mark(endpoint: Endpoint) -> Endpoint:
        vars(endpoint)["shortcut"] = shortcut
        return endpoint

    return mark


def shortcut_of(endpoint: Callable[..., Any]) -> Shortcut | None:
    return getattr(endpoint, "shortcut", None)


async def small_json(request: Request) -> Any:
    """Return the body if it is small and JSON, else None. What is read stays in `request.state.content`."""
    max_bytes = min(_SMALL_BYTES, request.app.state.service.config.max_body_bytes)
    if not 0 < bodies.announced(request) <= max_bytes:
        return None
    content = await bodies.read_body(request, max_bytes)
    try:
        return from_json(content)
    except ValueError:
        return None
