"""Gives each request an id, times it and logs it. Plain ASGI, since every gateway's call passes here."""

import logging
import random
import re
from time import perf_counter

from fastapi import FastAPI
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.service.monitoring import logs

log = logging.getLogger(__name__)

_HEADER = b"x-request-id"
_is_harmless = re.compile(rb"[\w.:/+=-]{1,128}").fullmatch
_random_bits = random.Random().getrandbits  # an id is no secret, and a system call would give up the GIL
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"})
_ABANDONED = 499  # nginx's status for a request that ended with no reply


def install(app: FastAPI) -> None:
    """Wrap the crash handler, which ordinary middleware cannot, so that a 500 has an id too."""
    build = app.build_middleware_stack
    app.build_middleware_stack = lambda: watching(build(), app)  # type: ignore[method-assign]


def watching(inner: ASGIApp, app: FastAPI) -> ASGIApp:
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await inner(scope, receive, send)
        started_s, status, request_id = perf_counter(), _ABANDONED, _id_of(scope)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (_HEADER, request_id)]
            await send(message)

        token = logs.context.set({"request_id": request_id.decode()})
        try:
            await inner(scope, receive, send_with_id)
        finally:
            # The route's pattern, never the path: a caller's text is in no label and no line.
            route = scope.get("root_path", "") + getattr(scope.get("route"), "path", "") or "none"
            method = scope["method"] if scope["method"] in _METHODS else "OTHER"
            duration_s = perf_counter() - started_s
            app.state.service.meters.count_request(method, route, status, duration_s)
            if log.isEnabledFor(logging.INFO):
                fields = {
                    "method": method,
                    "route": route,
                    "status": status,
                    "duration_s": round(duration_s, 4),
                }
                log.info("Replied", extra={"fields": fields})
        logs.context.reset(token)  # not after a crash, which the server has yet to log
        return None

    return serve


def _id_of(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == _HEADER and _is_harmless(value):
            return value
    return b"%024x" % _random_bits(96)
