"""Turns every error into a page that says what to do next."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.api.problems import STATUSES, retry_after
from app.console.links import url
from app.console.rendering import render
from app.core.errors import HeatpoolError, UnauthenticatedError
from app.service.access.redaction import without_keys

_ADVICE = {
    403: ("Not allowed", "Go back, or sign in with a key that reaches this."),
    404: ("Not found", "Check the address, or find it from the portfolio."),
    413: ("Too large", "Go back, and send less at a time."),
    429: ("Too many requests", "Wait a minute, and try again."),
    500: ("Something went wrong", "Try again. If it goes on, the service's log has the cause."),
    503: ("The service is not ready", "Reload this page in a few seconds."),
}
_OTHER = ("That cannot be done", "Go back, and correct it.")


def status_of(error: HeatpoolError) -> int:
    return next((status for kind, status in STATUSES.items() if isinstance(error, kind)), 500)


def install(app: FastAPI) -> None:
    @app.exception_handler(UnauthenticatedError)
    def on_signed_out(request: Request, _error: Exception) -> Response:
        # The raw path, since a pool's id may hold a question mark.
        path, query = (request.scope[part].decode("latin-1") for part in ("raw_path", "query_string"))
        next_page = f"{path}?{query}".removesuffix("?") if request.method == "GET" else url()
        return RedirectResponse(url("sign-in", next=next_page), 303)

    @app.exception_handler(HeatpoolError)
    def on_refusal(request: Request, error: HeatpoolError) -> Response:
        page = _page(request, status_of(error), str(error))
        page.headers.update(retry_after(error))
        return page

    @app.exception_handler(RequestValidationError)
    def on_invalid(request: Request, error: RequestValidationError) -> Response:
        fault = error.errors()[0]
        return _page(request, 422, f"{fault['loc'][-1]}: {fault['msg'].removeprefix('Value error, ')}")

    @app.exception_handler(HTTPException)
    def on_http_error(request: Request, error: HTTPException) -> Response:
        cause = "the console has no such page" if error.status_code == 404 else error.detail
        return _page(request, error.status_code, cause)

    @app.exception_handler(ClientDisconnect)
    def on_disconnect(request: Request, _error: Any) -> Response:
        return _page(request, 400, "the connection closed before the form was whole")

    @app.exception_handler(Exception)
    def on_bug(request: Request, _error: Exception) -> Response:
        return _page(request, 500, "the service failed")


def _page(request: Request, status: int, cause: str) -> Response:
    cause = without_keys(request.app.state.service.config, cause)
    title, advice = _ADVICE.get(status, _OTHER)
    return render(request, "failure", status, title=title, cause=cause, advice=advice)
