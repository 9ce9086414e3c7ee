"""Fills the templates, and carries a notice from a form to the page that follows it."""

import hmac
import re
from contextlib import suppress
from itertools import cycle
from typing import Any
from urllib.parse import quote, unquote

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import pass_context
from jinja2.runtime import Context
from markupsafe import Markup, escape

from app.charts.pages import environment_of
from app.console import health, links, wording
from app.console.guard import SESSION_COOKIE, form_token, set_cookie, signature
from app.console.plain_words import plain
from app.service.jobs import steering

LIVE_HEADER = "x-console-refresh"
_NOTICE_COOKIE = "heatpool_notice"
_NOTICE_CHARACTERS = 3000  # once quoted; a cookie holds 4,096
_REFRESH_S, _MANUAL_REFRESH_S = 15, 2  # a manual clock can run far faster than a real one


def _labelled(rows: Markup, heads: list[str]) -> Markup:
    """Give each cell its column's title, which a phone shows above it."""
    titles = cycle(escape(head.strip("<*")) for head in heads)
    return Markup(re.sub("<td", lambda _: f'<td data-label="{next(titles)}"', escape(rows)))


@pass_context
def _moment(page: Context, time_s: int | None, zone: str) -> str:
    return wording.moment(time_s, zone, page["now_s"])


templates = environment_of(__package__)
templates.auto_reload = False
templates.filters |= wording.FILTERS | {"labelled": _labelled, "moment": _moment, "plain": plain}
templates.tests["known"] = wording.is_known
templates.globals |= {"url": links.url, "pool_url": links.pool_url, "device_url": links.device_url}
templates.globals |= {
    "concern_of": health.concern_of,
    "CAUSES": steering.CAUSES,
    "unsteered": steering.unsteered,
    "by_effect": steering.by_effect,
}


def render(request: Request, name: str, status: int = 200, **values: Any) -> Response:
    """`pool` in `values` is the pool that the page is about, and `zone` is that of its clock."""
    visit, secret = getattr(request.state, "visit", None), request.cookies.get(SESSION_COOKIE, "")
    notice = _notice(request, secret) if visit and LIVE_HEADER not in request.headers else None
    common = {
        "page": name,
        "visit": visit,
        "now_s": visit and visit.now_s,
        "pool": None,
        "zone": values["pool"].zone if values.get("pool") else None,
        "notice": notice,
        "database_fault": visit and visit.service.database.health.fault,
        "form_token": form_token(secret),
        "refresh_s": _MANUAL_REFRESH_S if visit and visit.service.has_manual_clock else _REFRESH_S,
    }
    response = HTMLResponse(templates.get_template(f"{name}.html").render(common | values), status)
    if notice:
        response.delete_cookie(_NOTICE_COOKIE, path=links.ROOT)
    return response


def redirect_with(request: Request, address: str, notice: str) -> Response:
    """Redirect with a notice, so that reloading the next page does not send the form again."""
    response, text = RedirectResponse(address, 303), quote(notice, safe="")[:_NOTICE_CHARACTERS]
    signed = f"{signature(request.cookies[SESSION_COOKIE], f'notice {text}')}.{text}"
    set_cookie(request, response, _NOTICE_COOKIE, signed, max_age=60)
    return response


def _notice(request: Request, secret: str) -> str | None:
    signed, _, text = request.cookies.get(_NOTICE_COOKIE, "").partition(".")
    with suppress(TypeError):  # not ASCII
        if hmac.compare_digest(signed, signature(secret, f"notice {text}")):
            return unquote(text)
    return None
