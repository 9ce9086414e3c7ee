"""Turns a request that has changed something into an entry of the audit log."""

from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic_core import from_json

from app.service.access import audit

_UNAUDITED = {"/v1/measurements", "/v1/clock", "/v1/personal-data/{device:path}"}  # erasure writes its own
_VERBS = {"post": "add", "put": "set", "patch": "change"}
_MOST_REPLY_BYTES = 65_536


def is_audited(route: APIRoute) -> bool:
    return route.methods != {"GET"} and route.path not in _UNAUDITED


def record(route: APIRoute, request: Request, response: Response) -> None:
    """The action is the route's name. Of a reply only its ids are kept, since it may hold a new key."""
    is_json, replied = response.media_type == "application/json", bytes(getattr(response, "body", b""))
    was_there = is_json and (route.status_code, response.status_code) == (201, 200)
    if response.status_code >= 300 or was_there:
        return
    reply = from_json(replied) if is_json and 0 < len(replied) <= _MOST_REPLY_BYTES else None
    ids = {name: str(reply[name]) for name in ("id", "pool") if isinstance(reply, dict) and name in reply}
    named = request.path_params
    pool_id = named.get("pool") or ids.get("id" if route.path == "/v1/pools" else "pool")
    verb, _, subject = route.name.partition("_")
    content = getattr(request.state, "content", b"")
    audit.record(
        request.app.state.service,
        request.state.caller,
        f"{_VERBS.get(verb, verb)} {subject.replace('_', ' ')}",
        " ".join(named.values()) or ids.get("id", ""),
        pool_id=pool_id,
        detail=_detail(getattr(request.state, "parsed", None), content),
        # Only its reply tells whether a POST did something new.
        content=content + request.scope["query_string"] + (replied if request.method == "POST" else b""),
    )


def _detail(parsed: Any, content: bytes) -> dict[str, Any] | str:
    if isinstance(parsed, dict):
        return parsed
    if isinstance(parsed, list):
        return f"rows: {len(parsed):,}"
    return f"a file of {len(content):,} bytes" if content else ""
