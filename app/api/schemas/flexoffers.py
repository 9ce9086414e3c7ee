"""The FlexOffer JSON format, as in chapter 2 of its specification: kWh, with consumption positive."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from app.api.schemas.common import BodyIn, Known, TimeIn, TimeOut, example
from app.core.arrays import Floats
from app.core.timegrid import DAY_S, QUARTER_S
from app.planning.flexoffers.offer import DECIMALS, SLICES, Offer
from app.service.trading.assignments import Part, Schedule
from app.service.trading.flexoffers import ServedOffer

_SUCCESS_STDEVS = np.arange(-4, 4.1, 0.5)  # where the success function is given, around each bound


def _no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


class SliceIn(BodyIn):
    model_config = ConfigDict(alias_generator=to_camel)

    duration: int = Field(1, ge=1, le=SLICES, strict=True, description="In quarter-hours.")
    energy_amount: Annotated[float, Field(allow_inf_nan=False, ge=0, le=1e12), BeforeValidator(_no_flag)]
    price: Any = Field(None, description="Ignored, as is `tariff`.")
    tariff: Any = None


class ScheduleIn(BodyIn):
    """A schedule, bare or as `flexOfferSchedule`, which may stand in the offer's own message."""

    model_config = ConfigDict(alias_generator=to_camel) | example(
        {"startTime": "2024-01-31T23:00:00Z", "scheduleSlices": [{"duration": 96, "energyAmount": 41.5}]}
    )

    start_time: TimeIn
    schedule_slices: list[SliceIn] = Field(max_length=SLICES, fail_fast=True)
    num_seconds_per_interval: Literal[900] = 900
    schedule_id: Any = Field(None, description="Ignored, as is `updateId`.")
    update_id: Any = None

    @model_validator(mode="before")
    @classmethod
    def _unwrapped(cls, sent: Any) -> Any:
        match sent:
            case {"flexOffer": [{"flexOfferSchedule": inner}]} | {"flexOfferSchedule": inner}:
                return inner
            case {"flexOffer": _}:
                raise ValueError("flexOffer must list one offer, with its flexOfferSchedule")
        return sent

    def to_schedule(self) -> Schedule:
        slices = self.schedule_slices
        return Schedule(self.start_time, [s.duration for s in slices], [s.energy_amount for s in slices])


class _Out(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True)


class RangeOut(_Out):
    lower: float
    upper: float


class SliceLimitsOut(_Out):
    min_duration: int = 1
    max_duration: int = 1
    energy_constraint_list: list[RangeOut]
    dependency: list[list[float]] = Field(
        alias="DependencyEnergyConstraintList",
        description="Rows [a, b, c] of a x + b y <= c, with x the energy so far and y this slice's.",
    )
    stored_energy_constraint: RangeOut = Field(description="On `storedEnergyRetention` × its last value + y.")


class SliceOut(_Out):
    duration: int = 1
    energy_amount: float


class ScheduleOut(_Out):
    start_time: TimeOut
    schedule_slices: list[SliceOut]


class NormalOut(_Out):
    mean: float
    standard_deviation: float


class SuccessOut(_Out):
    energy_amount: float
    probability: float


class OfferOut(_Out):
    id: str
    state: Literal["offered", "assigned", "executed", "invalid", "canceled"]
    creation_time: TimeOut
    offered_by_id: str
    accept_before_time: TimeOut
    assignment_before_time: TimeOut
    start_after_time: TimeOut
    start_before_time: TimeOut
    end_before_time: TimeOut
    num_seconds_per_interval: int = QUARTER_S
    flex_offer_profile_constraints: list[SliceLimitsOut] = Field(
        description="Empty if no energy is feasible at this confidence."
    )
    total_energy_constraint: RangeOut | None = None
    threshold: float = Field(alias="UncertainThreshold", description="The confidence.")
    default_schedule: ScheduleOut | None = None
    flex_offer_schedule: ScheduleOut | None = None
    # The rest is not in the specification.
    stored_energy_retention: float
    ramp_constraint: float | None = Field(description="The largest change from one slice to the next.")
    least_energy: NormalOut = Field(description="Of the least consuming strategy, over the whole day.")
    most_energy: NormalOut
    success_function: list[SuccessOut]
    devices: int
    modelled_devices: int = Field(description="The others count as using what they usually do.")
    success_probability: float | None = Field(None, description="Of `flexOfferSchedule`.")
    measured_energy: list[Known] | None = Field(None, description="In each slice, once it is over.")


_EXAMPLE_OFFER = {
    "id": "7f3c9a1e",
    "state": "offered",
    "creationTime": "2024-01-31T22:31:00Z",
    "offeredById": "house-1",
    **dict.fromkeys(("acceptBeforeTime", "assignmentBeforeTime"), "2024-01-31T22:55:00Z"),
    **dict.fromkeys(("startAfterTime", "startBeforeTime"), "2024-01-31T23:00:00Z"),
    "endBeforeTime": "2024-02-01T23:00:00Z",
    "numSecondsPerInterval": QUARTER_S,
    "flexOfferProfileConstraints": [
        {
            "minDuration": 1,
            "maxDuration": 1,
            "energyConstraintList": [{"lower": 0, "upper": 0.8}],
            "DependencyEnergyConstraintList": [[0, -1, 0], [0, 1, 0.8], [-1, -1, 0], [1, 1, 0.8]],
            "storedEnergyConstraint": {"lower": 0, "upper": 0.8},
        }
    ],
    "totalEnergyConstraint": {"lower": 38.6, "upper": 44.4},
    "UncertainThreshold": 0.95,
    "storedEnergyRetention": 0.99,
    "rampConstraint": None,
    "leastEnergy": {"mean": 35.3, "standardDeviation": 2.0},
    "mostEnergy": {"mean": 47.7, "standardDeviation": 2.0},
    "successFunction": [{"energyAmount": 38.6, "probability": 0.95}],
    "devices": 1,
    "modelledDevices": 1,
}


class MessageOut(_Out):
    """A real offer has 96 slices; the example shows its first."""

    model_config = example({"flexOffer": [_EXAMPLE_OFFER]})

    flex_offer: list[OfferOut]

    @classmethod
    def of(cls, served: ServedOffer, measured_kwh: Floats | None = None) -> Self:
        record, offer = served.record, served.offer
        around_kwh = [mean + _SUCCESS_STDEVS * stdev for mean, stdev in (offer.least_kwh, offer.most_kwh)]
        values: dict[str, Any] = {
            "id": record.id,
            "state": served.state,
            "creation_time": record.created_s,
            "offered_by_id": served.device_id or record.pool_id,
            **dict.fromkeys(("accept_before_time", "assignment_before_time"), record.assign_before_s),
            **dict.fromkeys(("start_after_time", "start_before_time"), record.start_s),
            "end_before_time": record.start_s + DAY_S,
            "flex_offer_profile_constraints": [] if offer.is_empty else _limits(offer),
            "threshold": record.confidence,
            "stored_energy_retention": offer.retention,
            "ramp_constraint": offer.ramp_kwh,
            "least_energy": _normal(*offer.least_kwh),
            "most_energy": _normal(*offer.most_kwh),
            "success_function": [
                {"energy_amount": kwh, "probability": round(offer.bounds.success(kwh), 5)}
                for kwh in np.unique(np.round(around_kwh, DECIMALS).clip(0)).tolist()
            ],
            "devices": record.devices,
            "modelled_devices": record.modelled,
            "measured_energy": None if measured_kwh is None else measured_kwh.round(DECIMALS).tolist(),
        }
        if not offer.is_empty:
            values["total_energy_constraint"] = _range(offer.sums_kwh[:, -1])
            if offer.fault_of(middle_kwh := offer.edges_kwh.mean(axis=0).round(DECIMALS + 1)) is None:
                values["default_schedule"] = _schedule(record.start_s, middle_kwh.tolist())
        if record.schedule_kwh is not None:
            values["flex_offer_schedule"] = _schedule(record.start_s, record.schedule_kwh)
            values["success_probability"] = round(offer.success_of(np.array(record.schedule_kwh)), 5)
        return cls.model_validate({"flex_offer": [values]})


class PartOut(BaseModel):
    model_config = example({"device": "house-1", "energy_kwh": [0.4] * SLICES})

    device: str
    energy_kwh: list[float] = Field(description="In each quarter-hour of the schedule.")

    @classmethod
    def of(cls, part: Part) -> Self:
        return cls(device=part.device_id, energy_kwh=part.energy_kwh.round(6).tolist())


def _limits(offer: Offer) -> list[dict[str, Any]]:
    columns = offer.slices_kwh.T.tolist(), offer.sums_kwh.T.tolist(), offer.stored_kwh.T
    return [
        {
            "energy_constraint_list": [{"lower": lower, "upper": upper}],
            "dependency": [[0, -1, 0 - lower], [0, 1, upper], [-1, -1, 0 - least], [1, 1, most]],
            "stored_energy_constraint": _range(stored_kwh),
        }
        for (lower, upper), (least, most), stored_kwh in zip(*columns, strict=True)
    ]


def _range(ends_kwh: Floats) -> dict[str, float]:
    return {"lower": ends_kwh[0], "upper": ends_kwh[1]}


def _normal(mean_kwh: float, stdev_kwh: float) -> dict[str, float]:
    return {"mean": round(mean_kwh, DECIMALS), "standard_deviation": round(stdev_kwh, DECIMALS)}


def _schedule(start_s: int, slices_kwh: list[float]) -> dict[str, Any]:
    return {"start_time": start_s, "schedule_slices": [{"energy_amount": kwh} for kwh in slices_kwh]}
