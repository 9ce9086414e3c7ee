"""A home's right to its data, and to have it erased."""

from typing import Any

from fastapi import Response
from pydantic import BaseModel, Field

from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.personal_data import export_reply
from app.api.schemas.common import TimeOut, example
from app.api.schemas.houses import HouseModelOut
from app.api.schemas.pools import DeviceOut
from app.service.enrolment import erasure, personal_data

router = guarded_router("personal data")

_READING = {"time": "2024-01-31T23:00:00Z", "power_kw": 2.1, "indoor_c": 21.3}


class HomeOut(BaseModel):
    """Each other field is a list of records, such as `opt_outs`, `flexoffers`, `keys` or `audit_log`."""

    model_config = example({"exported_at": "2024-02-01T09:00:00Z", "measurements": [_READING]})

    exported_at: TimeOut
    device: DeviceOut
    model: HouseModelOut
    controller: dict[str, Any] = Field(description="What the dispatcher has noted and learned.")
    measurements: list[dict[str, Any]]


class ErasedOut(BaseModel):
    model_config = example({"erased": "house-1", "pool": "jutland"})

    erased: str
    pool: str


@router.get("/personal-data/{device:path}", response_model=HomeOut)
def export_personal_data(device: str, caller: OperatorCaller, service: Served) -> Response:
    """Export all that is held about a home, and nothing about any other. The audit log records it."""
    return export_reply(personal_data.export(service, caller, device))


@router.delete("/personal-data/{device:path}")
def erase_personal_data(device: str, caller: OperatorCaller, service: Served) -> ErasedOut:
    """Erase a home for good. Settlement stays as it was, and the device is unknown from then on."""
    return ErasedOut(erased=device, pool=erasure.erase(service, caller, device))
