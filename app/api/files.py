"""Lets a JSON route also take a file, as the whole body or as the one file of a form."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlencode

from fastapi import Request, Response
from pydantic import BaseModel
from starlette.datastructures import UploadFile

from app.core.errors import InvalidInputError

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_FORM = "multipart/form-data"
_MAX_FORM_PARTS = 20
_JSON_START = re.compile(rb'\s*+(?:[\[{]|(?:null|true|false|[-+.\deE]*+|"[^"]*+")\s*+\Z)')
_BRACKETED_TITLE = re.compile(rb"\s*+\[[^\[\]{}\n]++\]\s*+\S")


def is_not_json(content: bytes) -> bool:
    """Judge by the start, so that broken JSON still gets JSON's error."""
    return _JSON_START.match(content) is None or _BRACKETED_TITLE.match(content) is not None


@dataclass(frozen=True)
class FileIntake:
    handler: Callable[[Request, bytes], Response]
    media_types: tuple[str, ...]
    is_file: Callable[[bytes], bool]
    parameters: Mapping[str, str]

    @property
    def may_unpack(self) -> bool:
        """Such files wait their turn. A market's document never waits behind them."""
        return XLSX in self.media_types

    def openapi(self) -> dict[str, Any]:
        file = {"type": "string", "format": "binary"}
        form = {"type": "object", "properties": {"file": file}, "required": ["file"]}
        content = {media_type: {"schema": file} for media_type in self.media_types}
        return {
            "requestBody": {"content": {**content, _FORM: {"schema": form}}},
            "parameters": [
                {"name": name, "in": "query", "description": meaning, "schema": {"type": "string"}}
                for name, meaning in self.parameters.items()
            ],
        }


def also_takes_file(
    handler: Callable[[Request, bytes], Response],
    *,
    media_types: tuple[str, ...] = ("text/csv", XLSX),
    is_file: Callable[[bytes], bool] = is_not_json,
    parameters: Mapping[str, str] | None = None,
) -> Callable[[Endpoint], Endpoint]:
    """Put this beneath a guarded router's decorator. A body that `is_file` then goes to `handler`.

    The handler runs in a thread, once the key, the route's roles and the size have passed. It finds the
    caller in `request.state.caller` and the service in `request.app.state.service`. `media_types` and
    `parameters`, which are names in the query with their meanings, only go into the OpenAPI document.
    """

    def mark(endpoint: Endpoint) -> Endpoint:
        vars(endpoint)["file_intake"] = FileIntake(handler, media_types, is_file, parameters or {})
        return endpoint

    return mark


def intake_of(endpoint: Callable[..., Any]) -> FileIntake | None:
    return getattr(endpoint, "file_intake", None)


def json_reply(body: BaseModel, status: int = 200, *, exclude_none: bool = False) -> Response:
    return Response(body.model_dump_json(exclude_none=exclude_none), status, media_type="application/json")


async def out_of_form(request: Request, content: bytes) -> tuple[Request, bytes]:
    """Return a form's file, and the request with its other fields in the query. Other bodies pass."""
    is_labelled = request.headers.get("content-type", "").lower().startswith(_FORM)
    if not (is_labelled and content[:100].lstrip().startswith(b"--")):
        return request, content

    async def replay() -> dict[str, Any]:
        return {"type": "http.request", "body": content}

    async with Request(request.scope, replay).form(
        max_files=_MAX_FORM_PARTS, max_fields=_MAX_FORM_PARTS
    ) as form:
        files = [part for _, part in form.multi_items() if isinstance(part, UploadFile)]
        fields = [(name, part) for name, part in form.multi_items() if isinstance(part, str)]
        if len(files) != 1:
            cause = f"the form holds {len(files)} files; send one, as curl -F file=@NAME does"
            raise InvalidInputError(f"body: {cause}", field="body")
        file_content = await files[0].read()
    query = urlencode([*request.query_params.multi_items(), *fields])
    return Request({**request.scope, "query_string": query.encode()}, request.receive), file_content
