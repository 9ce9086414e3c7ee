"""Devices. An id may hold a slash, hence `:path`."""

from typing import Annotated

from fastapi import Query, Request, Response

from app.api.device_lists import enrol_from_file, take_list
from app.api.files import also_takes_file
from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, AfterRow, Limit, Page, page_of
from app.api.read_options import DEVICE_PARAMETERS
from app.api.schemas.common import Rows
from app.api.schemas.device_lists import EnrolmentOut, FingerprintIn, OnConflictIn
from app.api.schemas.operations import StateOut
from app.api.schemas.pools import (
    ChangedDeviceOut,
    DeviceChange,
    DeviceDetailOut,
    DeviceIn,
    ListedDeviceOut,
)
from app.service.enrolment import devices
from app.service.enrolment.device_lists import OnConflict
from app.service.runtime.context import Service
from app.service.trading import bids
from app.service.views import device_search
from app.service.views.device_search import DeviceRow, Filter, Sort
from app.store.devices import DeviceRecord

Search = Annotated[str, Query(description="The start of an id, in any case.")]

router = guarded_router("devices")


@router.post(
    "/pools/{pool}/devices",
    status_code=201,
    responses={200: {"model": EnrolmentOut, "description": "None of them was new, or it is a preview."}},
)
@also_takes_file(enrol_from_file, parameters=DEVICE_PARAMETERS)
def post_devices(
    pool: str,
    body: Rows[DeviceIn],
    request: Request,
    _caller: OperatorCaller,
    response: Response,
    on_conflict: OnConflictIn = OnConflict.REFUSE,
    fingerprint: FingerprintIn = None,
) -> EnrolmentOut:
    """Enrol all of the devices or none. By default, an `id` enrolled with other data is a conflict."""
    listed = [device.to_listed() for device in body]
    body.clear()  # so that a long list is not held twice
    reply, response.status_code = take_list(request, listed, on_conflict, fingerprint, count=len(listed))
    return reply


@router.get("/pools/{pool}/devices")
def list_devices(
    pool: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    search: Search = "",
    only: Annotated[Filter | None, Query(alias="filter")] = None,
    cause: Annotated[str | None, Query(description="One of the `causes` in the pool's status.")] = None,
    sort: Sort = Sort.ENROLLED,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[ListedDeviceOut]:
    """List a pool's devices in the order of enrolment, retired ones too, or search, filter and sort them."""
    rows = device_search.page(
        service, caller, pool, search=search, only=only, cause=cause, sort=sort, after=after, limit=limit + 1
    )
    return page_of(request, rows, limit, _listed, lambda last: {"after": last.cursor})


@router.get("/devices")
def search_devices(
    request: Request,
    caller: OperatorCaller,
    service: Served,
    search: Search = "",
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[ListedDeviceOut]:
    """Find devices in every pool that the key reaches, retired ones too, in the order of their ids."""
    rows = device_search.across_pools(service, caller, search, after=after, limit=limit + 1)
    return page_of(request, rows, limit, _listed, lambda last: {"after": last.cursor})


@router.get("/devices/{device:path}")
def get_device(device: str, caller: OperatorCaller, service: Served) -> DeviceDetailOut:
    """Read a device and its newest reading."""
    record, latest = devices.read(service, caller, device)
    return DeviceDetailOut.of(record, latest=latest)


@router.patch("/devices/{device:path}")
def patch_device(
    device: str, body: DeviceChange, caller: OperatorCaller, service: Served
) -> ChangedDeviceOut:
    """Change a device, from its pool's next job on."""
    warnings = devices.warnings_of(service, caller, device, body.numbers())
    reply = _changed(service, devices.change(service, caller, device, body.numbers(), retired=body.retired))
    reply.warnings = warnings
    return reply


@router.delete("/devices/{device:path}")
def retire_device(device: str, caller: OperatorCaller, service: Served) -> ChangedDeviceOut:
    """Retire a device: its readings are rejected, and a block ends at its own turn. Its history stays."""
    return _changed(service, devices.change(service, caller, device, retired=True))


def _listed(row: DeviceRow) -> ListedDeviceOut:
    return ListedDeviceOut.of(row.record, now=StateOut.of(row))


def _changed(service: Service, record: DeviceRecord) -> ChangedDeviceOut:
    return ChangedDeviceOut.of(
        record, **ChangedDeviceOut.fields_of(bids.left_behind(service, record.pool_id))
    )
