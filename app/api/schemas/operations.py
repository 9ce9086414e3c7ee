"""Overrides, the audit log, and a pool or a device as the console shows it."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, Field

from app.api.schemas.common import BodyIn, Known, Number, TimeIn, TimeOut, example
from app.api.schemas.regulation import BidsLeftOut
from app.core.trades import Direction
from app.service.access.audit import Entry
from app.service.jobs.overrides import TEST_MINUTES
from app.service.jobs.snapshot import Spread
from app.service.views.dashboard import Dashboard
from app.service.views.device_search import DeviceRow

_TIME = "2024-01-31T23:00:00Z"
STATE_EXAMPLE = {"state": "blocked", "temperature_c": 22.4, "is_cold": False, "flags": []}


class OptOutIn(BodyIn):
    model_config = example({"until": "2024-02-14T00:00:00+01:00"})

    until: TimeIn


class OptOutOut(BaseModel):
    model_config = example({"id": "house-1", "pool": "jutland", "until": _TIME})

    id: str
    pool: str
    until: TimeOut | None


class ReleaseOut(BidsLeftOut):
    model_config = example({"pool": "jutland", "released_at": _TIME})

    pool: str
    released_at: TimeOut | None


class TrialIn(BodyIn):
    model_config = example({"power_kw": 1, "direction": "up", "minutes": 15})

    power_kw: Number
    direction: Direction = Direction.UP
    minutes: Annotated[int, Field(strict=True)] = TEST_MINUTES


class EntryOut(BaseModel):
    model_config = example(
        {"id": 7, "time": _TIME, "key_id": 2, "key_name": "night shift", "action": "release pool"}
    )

    id: int
    time: TimeOut
    key_id: int | None
    key_name: str | None
    role: str
    action: str
    target: str
    pool: str | None
    detail: str

    @classmethod
    def of(cls, entry: Entry) -> Self:
        return cls(**vars(entry), time=entry.time_s, pool=entry.pool_id)


class StateOut(BaseModel):
    model_config = example(STATE_EXAMPLE)

    state: str
    heard_at: TimeOut | None
    power_kw: float | None
    temperature_c: float | None = Field(description="Of its rooms, or of its tank if `is_tank`.")
    is_tank: bool
    is_cold: bool
    is_silent: bool
    flags: list[str]
    opted_out_until: TimeOut | None

    @classmethod
    def of(cls, row: DeviceRow, **more: Any) -> Self:
        times = {"heard_at": row.heard_s, "opted_out_until": row.opted_out_until_s}
        return cls.model_validate({**vars(row), **times, "flags": sorted(row.flags), **more})


class ExplainedOut(StateOut):
    model_config = example(STATE_EXAMPLE | {"why": "It is released because its hot water was running low."})

    why: str


class GlanceOut(BaseModel):
    model_config = example({"time": _TIME, "as_of": _TIME, "devices": 1000, "online": 994, "cold": 2})

    time: TimeOut
    as_of: TimeOut | None = Field(description="The five-minute step that the counts and spreads are from.")
    devices: int
    online: int
    blocked: int
    raised: int
    cold: int
    misbehaving: int
    opted_out: int
    power_kw: float | None
    reference_kw: Known
    spreads: list[Spread]
    offered_from: TimeOut | None = Field(description="The first quarter-hour that has bids.")
    offered_up_kw: float
    offered_down_kw: float
    released_at: TimeOut | None

    @classmethod
    def of(cls, summary: Dashboard) -> Self:
        offer = summary.flexibility
        times = {"time": summary.time_s, "as_of": summary.as_of_s, "released_at": summary.released_s}
        offered = {
            "offered_from": offer.start_s,
            "offered_up_kw": offer.up_kw,
            "offered_down_kw": offer.down_kw,
        }
        return cls.model_validate(vars(summary) | times | offered)
