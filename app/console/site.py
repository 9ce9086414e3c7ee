"""Puts the console together, and gives each of its replies the same security headers."""

from functools import wraps
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.console import failures, links, sign_in
from app.console.pages import actions, device, devices, money, operations, pool, portfolio
from app.console.rendering import templates

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def install(app: FastAPI) -> None:
    console = FastAPI(openapi_url=None)
    console.state = app.state
    failures.install(console)
    for subject in (sign_in, portfolio, pool, devices, device, money, operations, actions):
        console.include_router(subject.router)
    theme = templates.get_template("theme.css").render()
    console.get("/theme.css")(lambda: Response(theme, media_type="text/css"))
    console.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))

    app.include_router(links.router)
    app.get(links.ROOT, include_in_schema=False)(lambda: RedirectResponse(links.url()))
    app.mount(links.ROOT, _with_headers(console))


def _with_headers(inner: ASGIApp) -> ASGIApp:
    """Add the headers outside the app, so that the page for a crash has them too."""

    @wraps(inner, updated=())
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        await inner(scope, receive, send_with_headers)

    return serve
