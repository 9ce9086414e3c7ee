"""Turns every error into an RFC 9457 problem document."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.core import errors
from app.service.access.redaction import without_keys

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER_S = 5

STATUSES: dict[type[Exception], int] = {
    errors.UnauthenticatedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.TooLargeError: 413,
    errors.InvalidInputError: 422,
    errors.TooManyRequestsError: 429,
    errors.UnavailableError: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": str(RETRY_AFTER_S)}}
_CAUSES = {"missing": "is required", "extra_forbidden": "is not a known field"}
_NAMED_FAULTS = 5
_DETAIL_CHARACTERS = 2000


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    field: str | None = None


_EXAMPLE = Problem(
    title="Unprocessable Entity",
    status=422,
    detail="[3].start: '2024-01-31T23:00:00' has no offset; add one, such as Z or +01:00",
    field="[3].start",
)
_CONTENT = {MEDIA_TYPE: {"schema": Problem.model_json_schema(), "example": _EXAMPLE.model_dump()}}
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "The request cannot be used, and changed nothing.", "content": _CONTENT},
    429: {
        "description": "The key is over its rate. Send the request again after `Retry-After`.",
        "content": _CONTENT,
    },
    503: {
        "description": "The database is away. Send the request again after `Retry-After`.",
        "content": _CONTENT,
    },
}


def install(app: FastAPI) -> None:
    for kind, status in STATUSES.items():

        async def on_error(request: Request, error: Any, status: int = status) -> Response:
            return _refusal(request, status, str(error), error.field, retry_after(error))

        app.add_exception_handler(kind, on_error)
    app.exception_handler(RequestValidationError)(_on_invalid)
    app.exception_handler(HTTPException)(_on_http_error)
    app.exception_handler(ClientDisconnect)(_on_disconnect)
    app.exception_handler(Exception)(_on_bug)


def retry_after(error: Exception) -> dict[str, str]:
    return {"Retry-After": str(error.retry_after_s)} if isinstance(error, errors.TooManyRequestsError) else {}


async def _on_invalid(request: Request, error: RequestValidationError) -> Response:
    # A mistyped field also leaves the right one missing; the typo is the cause.
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")[:_NAMED_FAULTS]
    causes = [_CAUSES.get(fault["type"], fault["msg"].removeprefix("Value error, ")) for fault in faults]
    fields = [_field(fault["loc"]) for fault in faults]
    return _refusal(request, 422, "; ".join(map(": ".join, zip(fields, causes, strict=True))), fields[0])


async def _on_http_error(request: Request, error: HTTPException) -> Response:
    details = {
        404: f"there is no route {request.url.path}; /openapi.json lists them",
        405: f"{request.url.path} does not take {request.method}",
    }
    return _refusal(
        request, error.status_code, details.get(error.status_code, error.detail), None, error.headers
    )


async def _on_disconnect(_request: Request, _error: ClientDisconnect) -> Response:
    return reply(400, "the connection closed before the body was whole")


async def _on_bug(_request: Request, _error: Exception) -> Response:
    return reply(500, "the service failed; its log has the cause")


def _field(location: tuple[str | int, ...]) -> str:
    """Return a path such as `[3].comfort.min_c`."""
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location[1:])
    return path.removeprefix(".") or str(location[0])


def _refusal(
    request: Request, status: int, detail: str, field: str | None, headers: Mapping[str, str] | None = None
) -> Response:
    """Reply with any key redacted, because these errors quote what was sent."""
    config = request.app.state.service.config
    return reply(status, without_keys(config, detail), field and without_keys(config, field), headers)


def reply(
    status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    problem = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail[:_DETAIL_CHARACTERS],
        field=field and field[:_DETAIL_CHARACTERS],
    )
    content = json.dumps(problem.model_dump(exclude_none=True))
    return Response(content, status, headers or _HEADERS.get(status), MEDIA_TYPE)
