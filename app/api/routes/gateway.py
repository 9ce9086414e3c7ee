"""Measurements in, schedules out."""

from urllib.parse import parse_qsl

from fastapi import Request, Response
from pydantic import SkipValidation

from app.api.csv_reply import ALSO_CSV, WantsCsv
from app.api.device_ids import unless_a_device_ends_in
from app.api.exports import measurements_csv
from app.api.files import also_takes_file
from app.api.guard import GatewayCaller, OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, MAX_ROW_ID, Limit, Page, page_of
from app.api.read_options import READING_PARAMETERS, refuse_dry_run
from app.api.reading_files import post_reading_file
from app.api.schemas.common import Items, OptionalFrom, OptionalTo
from app.api.schemas.gateway import (
    DayOut,
    MeasurementIn,
    MeasurementOut,
    ReceiptOut,
    ScheduleOut,
    schedules_json,
)
from app.api.shortcuts import small_json, tries_first
from app.core.timegrid import format_time
from app.service.enrolment import devices
from app.service.gateways import one_gateway, schedules, telemetry
from app.service.jobs import retention

router = guarded_router("telemetry")

_JSON = "application/json"


async def _report_of_one(request: Request, key: str) -> Response | None:
    rows = None if request.scope["query_string"] else await small_json(request)
    if accepted := await one_gateway.report(request.app.state.service, key, rows):
        return Response(b'{"accepted":%d,"duplicates":0,"rejected":[]}' % accepted, media_type=_JSON)
    return None


async def _poll_of_one(request: Request, key: str) -> Response | None:
    query = parse_qsl(request.scope["query_string"].decode("latin-1"), keep_blank_values=True)
    if len(query) != 1 or query[0][0] != "device":
        return None
    found = await one_gateway.poll(request.app.state.service, key, query[0][1])
    return None if found is None else Response(schedules_json(found[:1], found[1]), media_type=_JSON)


@router.post("/measurements", response_model_exclude_none=True)
@also_takes_file(post_reading_file, parameters=READING_PARAMETERS)
@tries_first(_report_of_one)
def post_measurements(
    body: list[SkipValidation[MeasurementIn]], request: Request, caller: GatewayCaller, service: Served
) -> ReceiptOut:
    """Report readings. Each value is checked on its own. Rows of one second merge, and a first value stays.

    A file is history, which its pools learn from at once. Its reply adds `rejected_rows`, `fits`, and each
    rejection's `line`.
    """
    refuse_dry_run(request)
    return ReceiptOut.of(telemetry.accept(service, caller, body))


@router.get("/schedules", response_model=Items[ScheduleOut])
@tries_first(_poll_of_one)
def get_schedules(
    caller: GatewayCaller, service: Served, device: str | None = None, pool: str | None = None
) -> Response:
    """Poll the schedule of one `device`, or those of a `pool` that the key reaches, whole and unpaged."""
    found, now_s = schedules.read(service, caller, device_id=device, pool_id=pool)
    return Response(schedules_json(found, now_s), media_type=_JSON)


@router.get("/devices/{device:path}/measurements", response_model=Page[MeasurementOut], responses=ALSO_CSV)
def list_measurements(
    device: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    wants_csv: WantsCsv,
    from_s: OptionalFrom = None,
    to_s: OptionalTo = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[MeasurementOut] | Response:
    """Read a device's measurements, earliest first. As CSV they come whole, with no pages."""
    span_s = {"from_s": from_s or 0, "to_s": to_s or MAX_ROW_ID}
    if wants_csv:
        record, _ = devices.read(service, caller, device)
        return measurements_csv(device, [record], telemetry.export(service, [record], **span_s))
    rows = telemetry.page(service, caller, device, **span_s, limit=limit + 1)
    return page_of(
        request,
        rows,
        limit,
        lambda row: MeasurementOut(device=device, **row),
        lambda last: {"from": format_time(last["time_s"] + 1)},
    )


@router.get("/devices/{device:path}/days")
@unless_a_device_ends_in("/days")
def list_days(
    device: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    from_s: OptionalFrom = None,
    to_s: OptionalTo = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[DayOut]:
    """Read the days whose measurements have been rolled up and dropped, earliest first."""
    rows = retention.days(
        service, caller, device, from_s=from_s or 0, to_s=to_s or MAX_ROW_ID, limit=limit + 1
    )
    return page_of(
        request, rows, limit, DayOut.model_validate, lambda last: {"from": format_time(last["start_s"] + 1)}
    )
