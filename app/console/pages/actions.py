"""The forms. A refused one comes back with what was typed, and with the cause."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError

from app.console import changes, device_lists, home_changes, uploads
from app.console.choosing import choose_pool
from app.console.failures import status_of
from app.console.forms import Action, refusal_of, seen_in
from app.console.guard import (
    MAX_FORM_BYTES,
    PREVIEWED,
    SESSION_COOKIE,
    Form,
    SignedIn,
    Visit,
    read_form,
    turn_of_form,
)
from app.console.plain_words import plain
from app.console.rendering import redirect_with, render
from app.console.wording import DEVICE_FIELDS
from app.core.errors import ConflictError, ForbiddenError, HeatpoolError, NotFoundError, UnavailableError
from app.service.views import device_search
from app.service.views.device_search import DeviceView

ACTIONS = {
    action.name: action
    for action in (*changes.ACTIONS, *home_changes.ACTIONS, device_lists.ACTION, *uploads.ACTIONS)
}
_GROUPS = {
    "Steer a pool": ("test-activation", "stop-test", "release", "resume"),
    "Look after a home": (
        *("comfort-band", "thermostat", "rated-power"),
        *("opt-out", "opt-in", "retire", "bring-back", "erase"),
    ),
    "Set up": ("create-pool", "upload-devices", "upload-measurements", "upload-prices", "upload-weather"),
}


class Refusal(NamedTuple):
    outcome: str
    cause: str
    field: str


router = APIRouter()


@router.get("/actions")
def show_all(visit: SignedIn, pool: str = "") -> Response:
    groups = {title: [ACTIONS[name] for name in names] for title, names in _GROUPS.items()}
    return render(visit.request, "actions", groups=groups, **choose_pool(visit, pool))


@router.get("/actions/{name}")
def show_one(name: str, visit: SignedIn, pool: str = "") -> Response:
    """The query fills the form in, except for what is stored: a link may be older than that."""
    action, typed = _action(name), dict(visit.request.query_params)
    if home := _home(visit, action, typed):
        typed = {"device": typed["device"]}
    return _form(visit, action, typed, home, pool)


@router.post("/actions/{name}")
async def submit(name: str, visit: SignedIn) -> Response:
    action = _action(name)
    max_bytes = visit.service.config.max_body_bytes if action.takes_file else MAX_FORM_BYTES
    async with turn_of_form(visit, max_bytes, has_file=action.takes_file):
        form = await read_form(visit.request, SESSION_COOKIE, max_bytes)
        return await run_in_threadpool(_run, visit, action, form)


def _run(visit: Visit, action: Action, form: Form) -> Response:
    try:
        if action.confirm and PREVIEWED in form.fields:
            done = action.confirm(visit, form)
        else:
            done = action.run(visit, action.read(form))
    except (ValidationError, HeatpoolError) as error:
        cause = refusal_of(error) if isinstance(error, ValidationError) else error
        return _form(visit, action, form.fields, _home(visit, action, form.fields), error=cause)
    if isinstance(done, Response):
        return done
    return redirect_with(visit.request, done.address, plain(done.notice, None, _labels(action)))


def _home(visit: Visit, action: Action, typed: Mapping[str, str]) -> DeviceView | None:
    if action.for_home and typed.get("device"):
        with suppress(NotFoundError, ForbiddenError):  # the form says so when it is sent
            return device_search.device_view(visit.service, visit.caller, typed["device"], back_s=0)
    return None


def _form(
    visit: Visit,
    action: Action,
    typed: Mapping[str, str],
    home: DeviceView | None,
    pool_id: str = "",
    error: HeatpoolError | None = None,
) -> Response:
    chosen = choose_pool(visit, pool_id)
    wanted = typed.get("pool")
    chosen["pool"] = next((each for each in chosen["pools"] if each.id == wanted), chosen["pool"])
    if home and action.for_home:
        chosen["pool"] = home.pool
        action, typed = _keeping_edits(action.for_home(action, home), typed, error)
    refusal = error and _refusal(action, error, chosen["pool"] and chosen["pool"].zone)
    status = status_of(error) if error else 200
    return render(
        visit.request, "action", status, action=action, typed=typed, home=home, refusal=refusal, **chosen
    )


def _keeping_edits(
    action: Action, typed: Mapping[str, str], error: HeatpoolError | None
) -> tuple[Action, dict[str, str]]:
    """A refused form keeps what was edited, and shows the rest as it is stored now.

    An edit may replace a colleague's change only once a refusal has told of that change.
    """
    seen = seen_in(typed)
    edits = {name: text for name, text in typed.items() if text != seen.get(name, "")}
    kept = {
        name: text
        for name, text in seen.items()
        if name in edits and not (isinstance(error, ConflictError) and error.field == name)
    }
    return replace(action, seen={**action.seen, **kept}), edits


def _refusal(action: Action, error: HeatpoolError, zone: str | None) -> Refusal:
    # Work that the service could not finish may be partly done, and its message says how far.
    outcome = "It did not finish." if isinstance(error, UnavailableError) else "Nothing was changed."
    field = (error.field or "").rpartition(".")[2]
    return Refusal(outcome, plain(str(error), zone, _labels(action)), field)


def _labels(action: Action) -> dict[str, str]:
    """An error about a home may name any of its numbers, and not only those in this form."""
    return (DEVICE_FIELDS if action.for_home else {}) | {each.name: each.label for each in action.fields}


def _action(name: str) -> Action:
    if name not in ACTIONS:
        raise NotFoundError("the console has no such action")
    return ACTIONS[name]
