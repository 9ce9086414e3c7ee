"""What the console shows: a pool's dashboard, a device's state, money, and the audit log."""

from typing import Annotated

from fastapi import Query, Request, Response

from app.api.csv_reply import ALSO_CSV, WantsCsv
from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.money_csv import costs_csv
from app.api.paging import DEFAULT_LIMIT, AfterRow, Limit, Page, page_of
from app.api.schemas.common import Day
from app.api.schemas.money import CostsOut
from app.api.schemas.operations import EntryOut, ExplainedOut, GlanceOut
from app.service.access import audit
from app.service.settlement import money
from app.service.settlement.money import Period
from app.service.views import dashboard, device_search

router = guarded_router("operations")


@router.get("/pools/{pool}/glance")
def get_glance(pool: str, caller: OperatorCaller, service: Served) -> GlanceOut:
    """Read the pool as its last five-minute step saw it. It takes no longer in a large pool."""
    return GlanceOut.of(dashboard.of_pool(service, caller, pool))


@router.get("/device-states/{device:path}")
def get_device_state(device: str, caller: OperatorCaller, service: Served) -> ExplainedOut:
    """Read what a device is told to do now, and why."""
    view = device_search.device_view(service, caller, device, back_s=0)
    return ExplainedOut.of(view.row, why=view.why)


@router.get("/pools/{pool}/costs", response_model=CostsOut, responses=ALSO_CSV)
def get_costs(
    pool: str,
    from_day: Annotated[Day, Query(alias="from", examples=["2024-01-01"])],
    to_day: Annotated[Day, Query(alias="to", examples=["2024-02-01"], description="Exclusive.")],
    caller: OperatorCaller,
    service: Served,
    wants_csv: WantsCsv,
    by: Period = Period.DAY,
) -> CostsOut | Response:
    """Sum the cost by day or month, with an estimate of the baseline's cost and that estimate's error."""
    costs = money.costs(service, caller, pool, from_day, to_day, by)
    if wants_csv:
        return costs_csv(f"{pool}-costs-{from_day}", costs)
    return CostsOut(items=costs.rows, total=costs.total, estimate_error=costs.error)


@router.get("/audit")
def list_audit(
    request: Request,
    caller: OperatorCaller,
    service: Served,
    pool: str | None = None,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[EntryOut]:
    """List who changed what, newest first."""
    entries = audit.page(service, caller, pool_id=pool, after=after, limit=limit + 1)
    return page_of(request, entries, limit, EntryOut.of, lambda last: {"after": last.id})
