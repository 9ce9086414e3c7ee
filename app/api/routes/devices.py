"""Devices. An id may hold a slash, hence `:path`."""

from fastapi import Request, Response

from app.api.device_files import enrol_from_file
from app.api.files import also_takes_file
from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, AfterRow, Limit, Page, page_of
from app.api.read_options import DEVICE_PARAMETERS
from app.api.schemas.common import Rows
from app.api.schemas.pools import DeviceChange, DeviceDetailOut, DeviceIn, DeviceOut, EnrolmentOut
from app.service import devices, pools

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
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[DeviceOut]:
    """List a pool's devices in the order of enrolment, retired ones too."""
    records = devices.page(service, caller, pool, after=after, limit=limit + 1)
    return page_of(request, records, limit, DeviceOut.of, lambda last: {"after": last.row_id})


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
