"""The console's addresses, and the route that makes a link to it."""

from urllib.parse import quote, urlencode

from fastapi import Request, Response
from pydantic import BaseModel, Field

from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.schemas.common import example
from app.service.access import sessions
from app.service.access.sessions import Purpose

ROOT = "/console"

router = guarded_router("keys")


def url(path: str = "", **query: object) -> str:
    given = urlencode({name: value for name, value in query.items() if value not in (None, "")})
    return f"{ROOT}/{path}{'?' if given else ''}{given}"


def pool_url(pool_id: str) -> str:
    return url(f"pools/{quote(pool_id, safe='')}")


def device_url(device_id: str) -> str:
    """The id is in the query, where no proxy merges or resolves its slashes."""
    return url("device", id=device_id)


class LinkOut(BaseModel):
    model_config = example({"path": "/console/sign-in#link=the-token", "expires_in_s": 900})

    path: str = Field(description="Put the service's address before it.")
    expires_in_s: int


@router.post("/console-links", status_code=201)
def post_console_link(
    request: Request, _caller: OperatorCaller, service: Served, response: Response
) -> LinkOut:
    """Make a link that signs one browser in to the console, once, as the caller's key."""
    token = sessions.issue(service, request.headers["authorization"].partition(" ")[2].strip(), Purpose.LINK)
    response.headers["Cache-Control"] = "no-store"
    # A browser never sends the fragment, so the token is in no access log.
    return LinkOut(path=f"{url('sign-in')}#link={token}", expires_in_s=sessions.LIFETIMES_S[Purpose.LINK])
