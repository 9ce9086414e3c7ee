"""Alerts, and why devices are not steered."""

from collections.abc import Mapping
from typing import Self

from pydantic import BaseModel, Field

from app.api.schemas.common import TimeOut, example
from app.core.alerts import AlertKind, Severity
from app.service.jobs.steering import CAUSES
from app.store.alerts import Alert


class AlertOut(BaseModel):
    model_config = example(
        {
            "id": 41,
            "pool": "jutland",
            "kind": "homes-cold",
            "severity": "act",
            "title": "Homes are cold",
            "message": "2 of 2 homes are at 17 °C, under a comfort floor of 19.5 °C",
            "job": "dispatch",
            "open": True,
            "start": "2024-01-31T23:00:00Z",
            "end": None,
            "acknowledged_at": None,
            "time": "2024-01-31T23:00:00Z",
        }
    )

    id: int
    pool: str | None = Field(description="null if it concerns the whole service.")
    kind: AlertKind
    severity: Severity
    title: str
    message: str = Field(description="The cause, as it was last seen.")
    job: str = Field(description="What found it: a job, or a part such as `auction`, `feeds` or `link`.")
    open: bool
    start: TimeOut
    end: TimeOut | None
    acknowledged_at: TimeOut | None
    time: TimeOut = Field(description="The same as `start`.")

    @classmethod
    def of(cls, alert: Alert) -> Self:
        return cls(
            id=alert.id,
            pool=alert.pool_id,
            kind=alert.kind,
            severity=alert.kind.severity,
            title=alert.title,
            message=alert.message,
            job=alert.source,
            open=alert.end_s is None,
            start=alert.time_s,
            end=alert.end_s,
            acknowledged_at=alert.acknowledged_s,
            time=alert.time_s,
        )


class CauseOut(BaseModel):
    cause: str = Field(description="Give it as `cause` to the pool's list of devices.")
    label: str
    devices: int
    steered: bool = Field(description="Whether these devices are steered all the same.")

    @classmethod
    def all_of(cls, counts: Mapping[str, int]) -> list[Self]:
        return [
            cls(cause=name, label=CAUSES[name].label, devices=count, steered=CAUSES[name].is_steered)
            for name, count in counts.items()
        ]
