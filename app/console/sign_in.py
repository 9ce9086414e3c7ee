"""Signing in and out."""

import re
import secrets

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from app.console.guard import SESSION_COOKIE, SignedIn, form_token, read_form, set_cookie
from app.console.links import ROOT, url
from app.console.rendering import render
from app.core.errors import ForbiddenError, UnauthenticatedError
from app.service.access import sessions
from app.service.access.sessions import Purpose

_VISITOR_COOKIE = "heatpool_visitor"  # ties the form to a browser that has no session yet
_OWN_PAGE = re.compile(rf"{ROOT}/[!-~]*")

router = APIRouter()


@router.get("/sign-in")
def show_form(request: Request, next: str = "") -> Response:
    has_ended = bool(next) and SESSION_COOKIE in request.cookies
    return _form(request, next, "your session has ended; sign in again" if has_ended else None, 200)


@router.post("/sign-in")
async def sign_in(request: Request) -> Response:
    service, fields = request.app.state.service, (await read_form(request, _VISITOR_COOKIE)).fields
    next_page = fields.get("next", "")

    def open_session() -> str:
        if link_token := fields.get("link"):
            return sessions.redeem(service, link_token)
        return sessions.issue(service, fields.get("key", "").strip(), Purpose.SESSION)

    try:
        rates, lanes = request.app.state.rates, request.app.state.lanes
        token = await rates.checked(request, lambda: lanes.look_up(request, "sign-in", open_session))
    except (UnauthenticatedError, ForbiddenError) as error:
        return _form(request, next_page, str(error), 403)
    if earlier := request.cookies.get(SESSION_COOKIE):
        await run_in_threadpool(sessions.end, service, earlier)
    response = RedirectResponse(next_page if _OWN_PAGE.fullmatch(next_page) else url(), 303)
    set_cookie(request, response, SESSION_COOKIE, token, max_age=sessions.LIFETIMES_S[Purpose.SESSION])
    return response


@router.post("/sign-out")
async def sign_out(visit: SignedIn) -> Response:
    await read_form(visit.request, SESSION_COOKIE)
    await run_in_threadpool(sessions.end, visit.service, visit.request.cookies[SESSION_COOKIE])
    response = RedirectResponse(url("sign-in"), 303)
    response.delete_cookie(SESSION_COOKIE, path=ROOT)
    return response


def _form(request: Request, next_page: str, error: str | None, status: int) -> Response:
    secret = request.cookies.get(_VISITOR_COOKIE) or secrets.token_urlsafe(32)
    response = render(request, "sign_in", status, next=next_page, error=error, form_token=form_token(secret))
    set_cookie(request, response, _VISITOR_COOKIE, secret)
    return response
