"""Pools and their devices."""

import operator
import re
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, PlainSerializer, StrictBool, WithJsonSchema

from app.api.schemas.common import MAX_FIELDS, BodyIn, DeviceId, Number, PoolId, Text, TimeOut, example
from app.api.schemas.operations import STATE_EXAMPLE, StateOut
from app.api.schemas.regulation import BidsLeftOut
from app.core.devices import SG_READY_VERSIONS
from app.kinds.registry import DEFAULT_KIND, DEVICE_KINDS
from app.service.enrolment.device_lists import ListedDevice
from app.service.runtime.values import shown
from app.store.devices import DeviceRecord
from app.store.pools import PoolRecord, PoolSpec

PoolPower = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=1e9)]

_VERSION_NAMES = [str(version) for version in SG_READY_VERSIONS]


def _sg_ready_version(sent: object) -> float:
    """Take text or a number. A spreadsheet writes 1.0 as 1, or as 1,00."""
    is_number_as_text = isinstance(sent, str) and re.fullmatch(r"[0-9]([.,][0-9]{1,3})?", sent)
    version = float(str(sent).replace(",", ".")) if is_number_as_text else sent
    if not isinstance(version, int | float) or isinstance(version, bool) or version not in SG_READY_VERSIONS:
        raise ValueError(f"{shown(sent)} is not a version of SG-Ready; give {' or '.join(_VERSION_NAMES)}")
    return float(version)


# A number in Python, and text on the wire.
SgReadyVersion = Annotated[
    float,
    BeforeValidator(_sg_ready_version),
    PlainSerializer(str, return_type=str, when_used="json"),
    WithJsonSchema({"type": "string", "enum": _VERSION_NAMES}),
]


def device_kind_of(sent: object) -> str | None:
    """Take a kind however it is spaced and capitalised, as in `SG Ready` or `water_heater`."""
    letters = re.sub(r"[\W_]", "", sent).lower() if isinstance(sent, str) else None
    return next((kind for kind in DEVICE_KINDS if kind.replace("-", "") == letters), None)


def _device_kind(sent: object) -> str:
    if (kind := device_kind_of(sent)) is None:
        raise ValueError(f"{shown(sent)} is not a kind of device; give {', '.join(DEVICE_KINDS)}")
    return kind


DeviceKind = Annotated[
    str, BeforeValidator(_device_kind), WithJsonSchema({"type": "string", "enum": list(DEVICE_KINDS)})
]


class _PoolOptions(BodyIn):
    max_kw: PoolPower | None = Field(None, description="Caps the pool's power.")
    ramp_kw: PoolPower | None = Field(None, description="Caps the change between quarter-hours.")
    bid_step_kw: PoolPower | None = Field(None, description="The step of bids' volumes; 1,000 by default.")
    latitude: Number | None = Field(None, ge=-90, le=90)
    longitude: Number | None = Field(None, ge=-180, le=180)
    settings: dict[str, Any] | None = Field(
        None, max_length=MAX_FIELDS, description="Control settings that differ from the defaults."
    )


class PoolIn(_PoolOptions):
    model_config = example({"id": "jutland", "zone": "DK1", "kind": DEFAULT_KIND, "max_kw": 2500})

    id: PoolId
    zone: Text
    kind: Text = Field(
        description="`relay`, `sg-ready`, `water-heater`, or `mixed` for devices of all three."
    )

    def to_spec(self) -> PoolSpec:
        return PoolSpec(**self.model_dump(exclude_none=True))


class PoolChange(_PoolOptions):
    """Fields that are left out stay as they are. null clears one, and gives a setting its default again."""

    model_config = example({"max_kw": 2000, "settings": {"lock_minutes": 20}})

    retired: StrictBool | None = None


class PoolOut(BaseModel):
    model_config = example(
        {
            "id": "jutland",
            "zone": "DK1",
            "kind": DEFAULT_KIND,
            "max_kw": 2500,
            "ramp_kw": None,
            "bid_step_kw": 100,
            "latitude": 56.2,
            "longitude": 9.5,
            "settings": {"lock_minutes": 20},
            "devices": 1000,
            "created_at": "2024-01-15T09:00:00Z",
            "retired_at": None,
        }
    )

    id: str
    zone: str
    kind: str
    max_kw: float | None
    ramp_kw: float | None
    bid_step_kw: float | None = Field(description="null for the default, 1,000.")
    latitude: float | None
    longitude: float | None
    settings: dict[str, Any]
    devices: int = Field(description="How many are enrolled and not retired.")
    created_at: TimeOut
    retired_at: TimeOut | None

    @classmethod
    def of(cls, record: PoolRecord) -> Self:
        times = {"created_at": record.created_s, "retired_at": record.retired_s}
        return cls.model_validate({**vars(record), **times, "devices": record.device_count})


class Comfort(BodyIn):
    """The band for the indoor temperature. The default is 21.5 ± 2 °C.

    A water heater gives its thermostat: it starts at `min_c` and stops at `max_c`, such as 55 and 65.
    One that has a room's band, as by default, is never heated beyond its own thermostat.
    """

    min_c: Number | None = None
    target_c: Number | None = None
    max_c: Number | None = None


_NO_COMFORT = Comfort()
_DEVICE = {"id": "house-1", "rated_kw": 4.0, "comfort": {"min_c": 19.5, "target_c": 21.5, "max_c": 23.5}}
_ENROLLED = {
    **_DEVICE,
    "sg_ready_version": None,
    "thermostat_c": None,
    "kind": None,
    "pool": "jutland",
    "enrolled_at": "2024-01-15T09:00:00Z",
    "retired_at": None,
}
_LATEST = {
    "time": "2024-01-31T23:00:00Z",
    "power_kw": 3.8,
    "indoor_c": 21.2,
    "tank_c": None,
    "blocked": False,
}


class DeviceIn(BodyIn):
    model_config = example(_DEVICE)

    id: DeviceId
    rated_kw: Number | None = Field(
        None,
        description="The electric power of the heat pump or the heater. It is required, except for an "
        "enrolled device in a preview or an update.",
    )
    comfort: Comfort | None = None
    sg_ready_version: SgReadyVersion | None = Field(None, description="Only 1.0 is sent the fourth state.")
    thermostat_c: Number | None = Field(
        None, description="Where a relay home's own thermostat stands. By default, the top of its band."
    )
    kind: DeviceKind | None = Field(None, description="Required in a mixed pool. It cannot change later.")

    def to_listed(self) -> ListedDevice:
        comfort = self.comfort or _NO_COMFORT
        band = comfort.min_c, comfort.target_c, comfort.max_c
        return ListedDevice(
            self.id, self.rated_kw, *band, self.sg_ready_version, self.thermostat_c, self.kind
        )


class DeviceChange(BodyIn):
    """Fields that are left out stay as they are."""

    model_config = example({"comfort": {"min_c": 20.0}})

    rated_kw: Number | None = None
    comfort: Comfort | None = None
    sg_ready_version: SgReadyVersion | None = Field(None, description="null makes it unknown again.")
    thermostat_c: Number | None = Field(None, description="null puts it at the top of the band again.")
    retired: StrictBool | None = None

    def numbers(self) -> dict[str, float | None]:
        comfort = (self.comfort or _NO_COMFORT).model_dump(exclude_none=True)
        clearable = self.model_dump(include={"sg_ready_version", "thermostat_c"}, exclude_unset=True)
        return self.model_dump(include={"rated_kw"}, exclude_none=True) | comfort | clearable


class LatestOut(BaseModel):
    time: TimeOut = Field(validation_alias="time_s")
    power_kw: float | None
    indoor_c: float | None
    tank_c: float | None
    blocked: bool | None
    energy_kwh: float | None = Field(
        None, description="Only if it has a counter.", exclude_if=lambda kwh: kwh is None
    )


class DeviceOut(BaseModel):
    model_config = example(_ENROLLED)

    id: str
    pool: str
    rated_kw: float
    comfort: Comfort
    sg_ready_version: SgReadyVersion | None
    thermostat_c: float | None = Field(description="null for the default, the top of its band.")
    kind: DeviceKind | None = Field(description="null unless its pool is mixed.")
    enrolled_at: TimeOut
    retired_at: TimeOut | None

    @classmethod
    def of(cls, record: DeviceRecord, **more: Any) -> Self:
        return cls(
            id=record.id,
            pool=record.pool_id,
            rated_kw=record.rated_kw,
            comfort=Comfort(min_c=record.min_c, target_c=record.target_c, max_c=record.max_c),
            sg_ready_version=record.sg_ready_version,
            thermostat_c=record.thermostat_c,
            kind=record.kind,
            enrolled_at=record.enrolled_s,
            retired_at=record.retired_s,
            **more,
        )


class ChangedDeviceOut(BidsLeftOut, DeviceOut):
    """It has the pool's bids only if the pool cannot deliver them, as when its last device is retired."""

    warnings: list[str] = Field(
        [], description="What was assumed. Left out if there are none.", exclude_if=operator.not_
    )


class ListedDeviceOut(DeviceOut):
    model_config = example({**_ENROLLED, "now": STATE_EXAMPLE})

    now: StateOut


class DeviceDetailOut(DeviceOut):
    model_config = example({**_ENROLLED, "latest": _LATEST})

    latest: LatestOut | None = Field(description="When it was last heard, and each sensor's newest value.")
