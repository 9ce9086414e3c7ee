"""The list of a pool's devices, and the search across pools."""

from typing import Any, Literal

from fastapi import APIRouter, Response

from app.api.paging import AfterRow
from app.console.choosing import choose_pool
from app.console.guard import SignedIn
from app.console.rendering import render
from app.service.views import dashboard, device_search
from app.service.views.device_search import DeviceRow, Filter, Sort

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
    """A search with no pool looks in all of them."""
    chosen = choose_pool(visit, pool)
    if "search" in visit.request.query_params and not pool:
        rows = device_search.across_pools(visit.service, visit.caller, search, after=after, limit=_ROWS + 1)
        return render(visit.request, "search", search=search, **_paged(rows, after), **chosen)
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
        summary=dashboard.of_pool(*asker),
        asked={"search": search, "show": show, "cause": cause, "sort": sort.value},
        **_paged(rows, after),
        **chosen,
    )


def _paged(rows: list[DeviceRow], after: int) -> dict[str, Any]:
    next_after = rows[_ROWS - 1].cursor if len(rows) > _ROWS else None
    return {"rows": rows[:_ROWS], "after": after, "next_after": next_after}
