"""Measurements in, schedules out."""

from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import SkipValidation

from app.api.guard import GatewayCaller, OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, MAX_ROW_ID, Limit, Page, page_of
from app.api.schemas.common import Items, QueryTime
from app.api.schemas.gateway import MeasurementIn, MeasurementOut, ReceiptOut, ScheduleOut, schedules_json
from app.core.timegrid import format_time
from app.service import schedules, telemetry

router = guarded_router("telemetry")


@router.post("/measurements", response_model_exclude_none=True)
def post_measurements(
    body: list[SkipValidation[MeasurementIn]], caller: GatewayCaller, service: Served
) -> ReceiptOut:
    """Report readings. Each row is checked on its own, and a repeated device and time is stored once."""
    return ReceiptOut.of(telemetry.accept(service, caller, body))


@router.get("/schedules", response_model=Items[ScheduleOut])
def get_schedules(
    caller: GatewayCaller, service: Served, device: str | None = None, pool: str | None = None
) -> Response:
    """Poll the schedule of one `device`, or those of a `pool` that the key reaches, whole and unpaged."""
    found, now_s = schedules.read(service, caller, device_id=device, pool_id=pool)
    return Response(schedules_json(found, now_s), media_type="application/json")


@router.get("/devices/{device:path}/measurements")
def list_measurements(
    device: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    from_s: Annotated[QueryTime | None, Query(alias="from")] = None,
    to_s: Annotated[QueryTime | None, Query(alias="to", description="Exclusive.")] = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[MeasurementOut]:
    """Read a device's measurements, earliest first."""
    rows = telemetry.page(
        service, caller, device, from_s=from_s or 0, to_s=to_s or MAX_ROW_ID, limit=limit + 1
    )
    return page_of(
        request,
        rows,
        limit,
        lambda row: MeasurementOut(device=device, **row),
        lambda last: {"from": format_time(last["time_s"] + 1)},
    )
