"""The list of a pool's devices."""

from typing import Literal

from fastapi import APIRouter, Response

from app.api.paging import AfterRow
from app.console.choosing import choose_pool
from app.console.guard import SignedIn
from app.console.rendering import render
from app.service.views import dashboard, device_search
from app.service.views.device_search import Filter, Sort

_ROWS = 50

router = APIRouter()


@router.get("/devices")
def show_list(
    visit: SignedIn,
    pool: str = "",
    search: str = "",
    show: Literal["", "cold", "silent", "misbehaving", "opted-out"] = "",
    cause: str = "",
    sort: Sort | None = None,
    after: AfterRow = 0,
) -> Response:
    chosen = choose_pool(visit, pool)
    if chosen["pool"] is None:
        return render(visit.request, "devices", **chosen)
    asker, only = (visit.service, visit.caller, chosen["pool"].id), Filter(show) if show else None
    sort = sort or (Sort.COLDEST if only is Filter.COLD else Sort.ENROLLED)
    rows = device_search.page(
        *asker, search=search, only=only, cause=cause or None, sort=sort, after=after, limit=_ROWS + 1
    )
    return render(
        visit.request,
        "devices",
        rows=rows[:_ROWS],
        summary=dashboard.of_pool(*asker),
        asked={"search": search, "show": show, "cause": cause, "sort": sort.value},
        after=after,
        next_after=rows[_ROWS - 1].cursor if len(rows) > _ROWS else None,
        **chosen,
    )
