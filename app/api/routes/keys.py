"""Keys."""

from typing import Annotated

from fastapi import Path, Request, Response

from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, MAX_ROW_ID, AfterRow, Limit, Page, page_of
from app.api.schemas.keys import KeyIn, KeyOut, NewKeyOut
from app.service.access import keys

router = guarded_router("keys")


@router.post("/keys", status_code=201)
def post_key(body: KeyIn, caller: OperatorCaller, service: Served, response: Response) -> NewKeyOut:
    """Make a key that reaches no further than the caller's. Its secret is shown this once."""
    record, key = keys.create(service, caller, **body.model_dump())
    response.headers["Cache-Control"] = "no-store"
    return NewKeyOut.of(record, key=key)


@router.get("/keys")
def list_keys(
    request: Request,
    caller: OperatorCaller,
    service: Served,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[KeyOut]:
    """List the keys that reach no further than the caller's."""
    records = keys.page(service, caller, after=after, limit=limit + 1)
    return page_of(request, records, limit, KeyOut.of, lambda last: {"after": last.id})


@router.delete("/keys/{key_id}")
def revoke_key(
    key_id: Annotated[int, Path(ge=1, le=MAX_ROW_ID)], caller: OperatorCaller, service: Served
) -> KeyOut:
    """Revoke a key, at once and for good."""
    return KeyOut.of(keys.revoke(service, caller, key_id))
