"""Alerts."""

from typing import Annotated, Literal

from fastapi import Path, Request

from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, MAX_ROW_ID, AfterRow, Limit, Page, page_of
from app.api.schemas.alerts import AlertOut
from app.core.alerts import AlertKind
from app.service.monitoring import alerts

router = guarded_router("alerts")


@router.get("/alerts")
def list_alerts(
    request: Request,
    caller: OperatorCaller,
    service: Served,
    pool: str | None = None,
    state: Literal["open", "closed", "all"] = "open",
    kind: AlertKind | None = None,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[AlertOut]:
    """List the alerts of pools and of the service itself, newest first."""
    is_open = None if state == "all" else state == "open"
    found = alerts.page(
        service, caller, pool_id=pool, is_open=is_open, kind=kind, after=after or None, limit=limit + 1
    )
    return page_of(request, found, limit, AlertOut.of, lambda last: {"after": last.id})


@router.put("/alerts/{alert}/acknowledgement")
def acknowledge_alert(
    alert: Annotated[int, Path(ge=0, le=MAX_ROW_ID)], caller: OperatorCaller, service: Served
) -> AlertOut:
    """Note that someone has seen an alert. It stays open while its fault lasts."""
    return AlertOut.of(alerts.acknowledge(service, caller, alert))
