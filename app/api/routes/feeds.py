"""The live feeds of prices and weather."""

from typing import Annotated

from fastapi import Query

from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.schemas.common import Items
from app.api.schemas.feeds import FeedKind, FeedOut
from app.service.feeds import status

router = guarded_router("feeds")

Owner = Annotated[str | None, Query(description="A zone, or for weather a pool.")]


@router.get("/feeds")
def list_feeds(
    caller: OperatorCaller, service: Served, kind: FeedKind | None = None, owner: Owner = None
) -> Items[FeedOut]:
    """List the feeds with their freshness, source and errors. There are none until sources are configured."""
    return Items(items=[FeedOut.of(each) for each in status.read(service, caller, kind, owner)])


@router.post("/feeds/fetch")
def fetch_feeds(
    caller: OperatorCaller, service: Served, kind: FeedKind | None = None, owner: Owner = None
) -> Items[FeedOut]:
    """Fetch now, and then reply with the feeds' state. A pause that a source has asked for still holds."""
    return Items(items=[FeedOut.of(each) for each in status.fetch_now(service, caller, kind, owner)])
