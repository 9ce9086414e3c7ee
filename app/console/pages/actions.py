"""The forms. A refused one comes back with what was typed, and with the cause."""

from collections.abc import Mapping

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError

from app.console import changes, uploads
from app.console.choosing import choose_pool
from app.console.failures import status_of
from app.console.forms import Action, refusal_of
from app.console.guard import MAX_FORM_BYTES, SESSION_COOKIE, Form, SignedIn, Visit, read_form
from app.console.rendering import redirect_with, render
from app.core.errors import HeatpoolError, NotFoundError

ACTIONS = {action.name: action for action in (*changes.ACTIONS, *uploads.ACTIONS)}
_GROUPS = {
    "Steer a pool": ("test-activation", "release", "resume"),
    "Look after a home": ("comfort-band", "thermostat", "opt-out", "opt-in", "erase"),
    "Set up": ("create-pool", "upload-devices", "upload-measurements", "upload-prices", "upload-weather"),
}

router = APIRouter()


@router.get("/actions")
def show_all(visit: SignedIn, pool: str = "") -> Response:
    groups = {title: [ACTIONS[name] for name in names] for title, names in _GROUPS.items()}
    return render(visit.request, "actions", groups=groups, **choose_pool(visit, pool))


@router.get("/actions/{name}")
def show_one(name: str, visit: SignedIn, pool: str = "") -> Response:
    """The query fills the form in."""
    return _form(visit, _action(name), visit.request.query_params, pool)


@router.post("/actions/{name}")
async def submit(name: str, visit: SignedIn) -> Response:
    action = _action(name)
    max_bytes = visit.service.config.max_body_bytes if action.takes_file else MAX_FORM_BYTES
    return await run_in_threadpool(
        _run, visit, action, await read_form(visit.request, SESSION_COOKIE, max_bytes)
    )


def _run(visit: Visit, action: Action, form: Form) -> Response:
    try:
        return redirect_with(visit.request, *action.run(visit, action.read(form)))
    except ValidationError as error:
        return _form(visit, action, form.fields, "", refusal_of(error))
    except HeatpoolError as error:
        return _form(visit, action, form.fields, "", error)


def _form(
    visit: Visit, action: Action, typed: Mapping[str, str], pool_id: str, error: HeatpoolError | None = None
) -> Response:
    chosen = choose_pool(visit, pool_id)
    chosen["pool"] = next((each for each in chosen["pools"] if each.id == typed.get("pool")), chosen["pool"])
    status = status_of(error) if error else 200
    return render(visit.request, "action", status, action=action, typed=dict(typed), error=error, **chosen)


def _action(name: str) -> Action:
    if name not in ACTIONS:
        raise NotFoundError("the console has no such action")
    return ACTIONS[name]
