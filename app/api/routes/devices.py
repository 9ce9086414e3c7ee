"""Devices. An id may hold a slash, hence `:path`."""

from typing import Annotated

from fastapi import Query, Request, Response

from app.api.device_files import enrol_from_file
from app.api.files import also_takes_file
from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, AfterRow, Limit, Page, page_of
from app.api.read_options import DEVICE_PARAMETERS
from app.api.schemas.common import Rows
from app.api.schemas.operations import StateOut
from app.api.schemas.pools import (
    DeviceChange,
    DeviceDetailOut,
    DeviceIn,
    DeviceOut,
    EnrolmentOut,
    ListedDeviceOut,
)
from app.service.enrolment import devices, pools
from app.service.views import device_search
from app.service.views.device_search import DeviceRow, Filter, Sort

router = guarded_router("devices")


@router.post(
    "/pools/{pool}/devices",
    status_code=201,
    responses={200: {"model": EnrolmentOut, "description": "All of them were there."}},
)
@also_takes_file(enrol_from_file, parameters=DEVICE_PARAMETERS)
def post_devices(
    pool: str, body: Rows[DeviceIn], caller: OperatorCaller, service: Served, response: Response
) -> EnrolmentOut:
    """Enrol all of the devices or none. An `id` that is enrolled with other data is a conflict."""
    kind = pools.read(service, caller, pool).kind
    enrolled = devices.enrol(service, caller, pool, [device.to_spec(kind) for device in body])
    response.status_code = 201 if enrolled else 200
    return EnrolmentOut(enrolled=enrolled, unchanged=len(body) - enrolled)


@router.get("/pools/{pool}/devices")
def list_devices(
    pool: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    search: Annotated[str, Query(description="The start of an id, in any case.")] = "",
    only: Annotated[Filter | None, Query(alias="filter")] = None,
    cause: Annotated[str | None, Query(description="One of the `causes` in the pool's status.")] = None,
    sort: Sort = Sort.ENROLLED,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[ListedDeviceOut]:
    """List a pool's devices in the order of enrolment, retired ones too, or search, filter and sort them."""

    def listed(row: DeviceRow) -> ListedDeviceOut:
        return ListedDeviceOut.of(row.record, now=StateOut.of(row))

    rows = device_search.page(
        service, caller, pool, search=search, only=only, cause=cause, sort=sort, after=after, limit=limit + 1
    )
    return page_of(request, rows, limit, listed, lambda last: {"after": last.cursor})


@router.get("/devices/{device:path}")
def get_device(device: str, caller: OperatorCaller, service: Served) -> DeviceDetailOut:
    """Read a device and its newest reading."""
    record, latest = devices.read(service, caller, device)
    return DeviceDetailOut.of(record, latest=latest)


@router.patch("/devices/{device:path}")
def patch_device(device: str, body: DeviceChange, caller: OperatorCaller, service: Served) -> DeviceOut:
    """Change a device, from its pool's next job on."""
    return DeviceOut.of(devices.change(service, caller, device, body.numbers(), retired=body.retired))


@router.delete("/devices/{device:path}")
def retire_device(device: str, caller: OperatorCaller, service: Served) -> DeviceOut:
    """Retire a device: it runs free from its next poll, and its readings are rejected. Its history stays."""
    return DeviceOut.of(devices.change(service, caller, device, retired=True))
