"""What every page and form passes first: its origin, the session, the limits, and the form's token."""

import hmac
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any
from urllib.parse import urlsplit

from fastapi import Depends, Request, Response
from starlette.datastructures import UploadFile

from app.api.bodies import read_body
from app.api.guard import refuse_nul
from app.console.links import ROOT
from app.core.errors import ForbiddenError, InvalidInputError, TooLargeError, UnauthenticatedError
from app.service.access import keys, sessions
from app.service.access.callers import Caller
from app.service.runtime.context import Service
from app.store.keys import KeyRecord

SESSION_COOKIE = "heatpool_session"
MAX_FORM_BYTES = 16_384  # of a form with no file
PREVIEWED = "previewed"  # the one field that may be as large as a file, whose rows it carries back
OVERRIDES = frozenset({"release", "resume", "opt-out", "opt-in", "test-activation", "stop-test"})
_MAX_FIELDS = 30


@dataclass(frozen=True)
class Visit:
    """A request from someone who is signed in."""

    request: Request
    service: Service
    key: KeyRecord
    caller: Caller
    now_s: int


@dataclass(frozen=True)
class Form:
    fields: dict[str, str] = field(default_factory=dict)
    file: bytes | None = None


def signature(secret: str, text: str) -> str:
    return hmac.new(secret.encode(), text.encode(), "sha256").hexdigest()


def form_token(secret: str) -> str:
    """Return the CSRF token, which only a page served to the holder of the cookie `secret` has."""
    return signature(secret, "form")


def set_cookie(request: Request, response: Response, name: str, value: str, **options: Any) -> None:
    # Behind a proxy that ends TLS, only the Origin header shows that the browser uses HTTPS.
    is_secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https://")
    response.set_cookie(name, value, path=ROOT, httponly=True, samesite="lax", secure=is_secure, **options)


async def read_form(request: Request, cookie: str, max_bytes: int = MAX_FORM_BYTES) -> Form:
    """Return a form that one of our own pages sent, to the holder of `cookie`."""
    if not _is_same_origin(request):
        raise ForbiddenError("the form came from another site, and nothing was changed")
    content = await read_body(request, max_bytes)

    async def replay() -> dict[str, Any]:
        return {"type": "http.request", "body": content}

    limits = {"max_files": 1, "max_fields": _MAX_FIELDS, "max_part_size": max_bytes}
    async with Request(request.scope, replay).form(**limits) as parts:
        fields = {name: part for name, part in parts.items() if isinstance(part, str)}
        files = [await part.read() for part in parts.values() if isinstance(part, UploadFile)]
    if any(len(text) > MAX_FORM_BYTES for name, text in fields.items() if name != PREVIEWED):
        raise TooLargeError(f"a field of a form holds at most {MAX_FORM_BYTES:,} characters")
    if any("\0" in text for text in fields.values()):
        raise InvalidInputError("text cannot hold the character NUL")
    secret, sent = request.cookies.get(cookie), fields.pop("form_token", "")
    if not secret or not hmac.compare_digest(sent.encode(errors="replace"), form_token(secret).encode()):
        raise ForbiddenError(
            "the form is out of date, and nothing was changed; allow cookies, open it again and send it anew"
        )
    return Form(fields, files[0] if files else None)


def _is_same_origin(request: Request) -> bool:
    """Browsers send Sec-Fetch-Site only over TLS and on loopback. With neither header, the token decides."""
    if site := request.headers.get("sec-fetch-site"):
        return site in ("same-origin", "none")
    origin = request.headers.get("origin")
    try:
        return origin is None or urlsplit(origin).netloc == request.headers.get("host")
    except ValueError:
        return False


def _open_visit(request: Request) -> Visit:
    service: Service = request.app.state.service
    key = sessions.key_of(service, request.cookies.get(SESSION_COOKIE, ""))
    with service.transaction() as db:
        return Visit(request, service, key, keys.caller_of(key), service.now_s(db))


def _is_urgent(request: Request) -> bool:
    """Whether it shows or sends the form of an override."""
    return request.path_params.get("name") in OVERRIDES


async def _visit(request: Request) -> AsyncIterator[Visit]:
    """A page is made in its turn. A form has yet to arrive, and takes `turn_of_form` once it has."""
    if not (token := request.cookies.get(SESSION_COOKIE)):
        raise UnauthenticatedError("sign in first")
    state, is_urgent = request.app.state, _is_urgent(request)

    async def open_visit() -> Caller:
        find = partial(_open_visit, request)
        request.state.visit = await state.lanes.look_up(request, token, find, is_urgent=is_urgent)
        return request.state.visit.caller

    is_page = request.method == "GET"
    # Under a distrusted clock, the operator must still see the alert, and be able to release a pool.
    takes_any_clock = is_page or request.path_params.get("name") == "release"
    with state.service.whatever_the_clock() if takes_any_clock else nullcontext():
        caller = await state.rates.admit(request, token, open_visit, is_urgent=is_urgent)
        request.state.caller = caller
        refuse_nul(request)
        async with state.lanes.turn(state.service, caller, is_urgent=is_urgent) if is_page else nullcontext():
            yield request.state.visit


def turn_of_form(visit: Visit, max_bytes: int, *, has_file: bool) -> AbstractAsyncContextManager[None]:
    request = visit.request
    return request.app.state.lanes.turn_with_body(
        request, visit.caller, max_bytes, is_urgent=_is_urgent(request), is_file=bool if has_file else None
    )


SignedIn = Annotated[Visit, Depends(_visit, scope="function")]
