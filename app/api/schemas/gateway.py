"""Measurements and schedules."""

import heapq
from collections.abc import Sequence
from functools import cache
from typing import Any, Self

from pydantic import BaseModel, Field
from pydantic_core import to_json

from app.api.schemas.common import TimeIn, TimeOut, example
from app.core.commands import COMMAND_NAMES, wire_fields
from app.core.devices import Command
from app.core.timegrid import format_time
from app.service.gateways.telemetry import Receipt
from app.service.runtime.values import shown
from app.store.schedules import DeviceSchedule

_NAMED_FIELDS = 20
_READING = {"device": "house-1", "time": "2024-01-31T23:00:00Z", "power_kw": 3.8, "indoor_c": 21.2}
_NO_COMMAND = Command.NONE.value


class _Reading(BaseModel):
    device: str
    power_kw: float | None = Field(
        None,
        description="The mean over the period that ends at `time`.",
    )
    energy_kwh: float | None = Field(
        None,
        description="A meter's running total. Replies leave it out if it was not sent.",
        exclude_if=lambda kwh: kwh is None,
    )
    indoor_c: float | None = None
    outdoor_c: float | None = None
    forward_c: float | None = None
    return_c: float | None = None
    tank_c: float | None = None
    cold_water_c: float | None = None
    hot_water_c: float | None = None
    heating_flow_l_min: float | None = None
    hot_water_flow_l_min: float | None = None
    blocked: bool | None = Field(None, description="Whether the relay is blocking the heat pump.")


class MeasurementIn(_Reading):
    """One reading, with at least one value. null means that a value was not sent."""

    model_config = example(_READING)

    time: TimeIn


class MeasurementOut(_Reading):
    model_config = example(_READING)

    power_kw: float | None = Field(
        description="As sent, or a counter's mean over the period that ends at `time`."
    )
    time: TimeOut = Field(validation_alias="time_s")


class DayOut(BaseModel):
    """The readings of one device that were dated on one day, in UTC. Each counts the same in a mean."""

    model_config = example(
        {"start": "2024-01-31T00:00:00Z", "readings": 288, "mean_power_kw": 1.4, "max_power_kw": 3.9}
    )

    start: TimeOut = Field(validation_alias="start_s")
    readings: int
    mean_power_kw: float | None
    max_power_kw: float | None
    min_indoor_c: float | None = None
    mean_indoor_c: float | None = None
    max_indoor_c: float | None = None
    mean_outdoor_c: float | None = None
    mean_tank_c: float | None = None


class RejectionOut(BaseModel):
    index: int
    reason: str


class DroppedOut(RejectionOut):
    field: str


class ReceiptOut(BaseModel):
    model_config = example(
        {
            "accepted": 11,
            "duplicates": 1,
            "rejected": [{"index": 4, "reason": "device: 'house-9' is an unknown device"}],
            "dropped": [
                {"index": 7, "field": "tank_c", "reason": 'tank_c: -127 is a meter\'s code for "no value"'}
            ],
        }
    )

    accepted: int
    duplicates: int
    rejected: list[RejectionOut]
    dropped: list[DroppedOut] | None = Field(
        None, description="Present if a row was kept without a bad value."
    )
    warnings: list[str] | None = Field(
        None, description="Present if a field is unknown, a clock is wrong, or `dropped` is cut short."
    )

    @classmethod
    def of(cls, receipt: Receipt) -> Self:
        ignored = heapq.nsmallest(_NAMED_FIELDS, receipt.ignored_fields)
        unknown = [f"{shown(name)} is not a known field, and was ignored" for name in ignored]
        if unnamed := receipt.dropped_count - len(receipt.dropped):
            unknown.append(f"{unnamed:,} more bad values were dropped, and are not listed")
        return cls(
            accepted=receipt.accepted,
            duplicates=receipt.duplicates,
            rejected=[
                RejectionOut(index=index, reason=why) for index, why in sorted(receipt.rejected.items())
            ],
            dropped=[
                DroppedOut(index=index, field=why.partition(":")[0], reason=why)
                for index, why in receipt.dropped
            ]
            or None,
            warnings=receipt.wrong_clocks + unknown or None,
        )


class CommandOut(BaseModel):
    start: TimeOut
    command: str = Field(json_schema_extra={"enum": list(COMMAND_NAMES)})
    state: int | None = Field(None, ge=1, le=4, description="SG-Ready only: the state's number.")
    contacts: tuple[int, int] | None = Field(
        None, description="SG-Ready only: contacts 1 and 2; 1 is closed."
    )
    shift_k: float | None = Field(None, description="`setpoint_shift` only: moves the thermostat's band.")
    probability: float | None = Field(None, description="`switch_probability` only: negative switches off.")


class ScheduleOut(BaseModel):
    """The last command that has started is in force. With none, or past `valid_until`, it runs free."""

    model_config = example(
        {
            "device": "house-1",
            "valid_until": "2024-01-31T23:40:00Z",
            "commands": [
                {"start": "2024-01-31T22:15:00Z", "command": "release"},
                {"start": "2024-01-31T23:05:00Z", "command": "block"},
            ],
        }
    )

    device: str
    valid_until: TimeOut
    commands: list[CommandOut]


def schedules_json(schedules: Sequence[DeviceSchedule], now_s: int) -> bytes:
    """Return `Items[ScheduleOut]` without building a model for each of a pool's devices."""
    time_text = cache(format_time)
    items: list[dict[str, Any]] = [
        {
            "device": schedule.device_id,
            "valid_until": time_text(schedule.valid_until_s or now_s),
            "commands": [
                {"start": time_text(start_s), **wire_fields(command)}
                for start_s, command in zip(schedule.start_s or (), schedule.command or (), strict=True)
                if command != _NO_COMMAND
            ],
        }
        for schedule in schedules
    ]
    return to_json({"items": items})
