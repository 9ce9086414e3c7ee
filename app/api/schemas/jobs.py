"""Job runs and the clock."""

from typing import Literal, Self

from pydantic import BaseModel, Field

from app.api.schemas.common import BodyIn, TimeIn, TimeOut, example
from app.store.runs import RunRecord

JobName = Literal["daily", "hourly", "bids", "dispatch", "settle", "houses"]
Outcome = Literal["succeeded", "failed"]


class RunOut(BaseModel):
    model_config = example(
        {
            "id": 812,
            "pool": "jutland",
            "job": "hourly",
            "slot": "2024-01-31T22:55:00Z",
            "time": "2024-01-31T22:55:00Z",
            "outcome": "succeeded",
            "duration_s": 0.04,
            "alerts": [],
            "error": None,
        }
    )

    id: int
    pool: str
    job: str
    slot: TimeOut | None = Field(description="Its place in the timetable; null for a run by hand.")
    time: TimeOut = Field(description="The five-minute tick that it ran for.")
    outcome: Outcome
    duration_s: float
    alerts: list[str]
    error: str | None

    @classmethod
    def of(cls, record: RunRecord) -> Self:
        renamed = {"pool": record.pool_id, "slot": record.slot_s, "time": record.time_s}
        outcome = "succeeded" if record.error is None else "failed"
        return cls.model_validate({**vars(record), **renamed, "outcome": outcome})


class ClockIn(BodyIn):
    model_config = example({"time": "2024-01-31T23:05:00Z"})

    time: TimeIn


class ClockOut(BaseModel):
    model_config = example({"time": "2024-01-31T23:05:00Z", "mode": "manual"})

    time: TimeOut
    mode: Literal["wall", "manual"]


class MoveOut(BaseModel):
    model_config = example({"time": "2024-01-31T23:05:00Z", "jobs_run": 1, "jobs_failed": 0})

    time: TimeOut
    jobs_run: int
    jobs_failed: int
