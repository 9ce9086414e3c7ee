"""Pages of a long list. `next` is the address of the next page, or null on the last."""

from collections.abc import Callable, Sequence
from typing import Annotated, Generic, TypeVar
from urllib.parse import quote, urlencode

from fastapi import Query, Request
from pydantic import BaseModel, Field

DEFAULT_LIMIT = 1000
MAX_LIMIT = 10_000
MAX_ROW_ID = 2**63 - 1

Item = TypeVar("Item")
Record = TypeVar("Record")

Limit = Annotated[int, Query(ge=1, le=MAX_LIMIT, description="The most items on a page.")]
AfterRow = Annotated[int, Query(ge=0, le=MAX_ROW_ID, description="Where the page starts; set by `next`.")]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The path and query of the next page; null on the last.")


def page_of(
    request: Request,
    records: Sequence[Record],
    limit: int,
    as_item: Callable[[Record], Item],
    query_after: Callable[[Record], dict[str, str | int]],
) -> Page[Item]:
    """`records` holds one more than `limit` if there is a further page."""
    next_page = None
    if len(records) > limit:
        query = {**request.query_params, **query_after(records[limit - 1])}
        next_page = f"{quote(request.scope['path'])}?{urlencode(query)}"
    return Page(items=[as_item(record) for record in records[:limit]], next=next_page)
