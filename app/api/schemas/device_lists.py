"""What to do with a list of devices that differs from what is stored, and the reply."""

from typing import Annotated, Self

from fastapi import Query
from pydantic import BaseModel, Field

from app.api.schemas.common import example
from app.service.enrolment.device_lists import Comparison, OnConflict

MOST_DIFFERENCES = 10_000

OnConflictIn = Annotated[
    OnConflict,
    Query(
        description="For devices that are enrolled with other data. `preview` changes nothing and lists what "
        "differs, and `update` applies it. With either, a value that the list does not give stays as stored."
    ),
]
FingerprintIn = Annotated[
    str | None, Query(description="A preview's. The update then does what that showed, or is a conflict.")
]


def _is_none(value: object) -> bool:
    return value is None


class DifferenceOut(BaseModel):
    device: str
    field: str
    stored: float | None
    new: float | None


class EnrolmentOut(BaseModel):
    """Only a preview and an update have the fields from `changed` on."""

    model_config = example({"enrolled": 998, "unchanged": 2})

    enrolled: int = Field(description="In a preview, how many would be.")
    unchanged: int
    changed: int | None = Field(None, exclude_if=_is_none)
    retired: int | None = Field(None, description="These are left as they are.", exclude_if=_is_none)
    differences_by_field: dict[str, int] | None = Field(None, exclude_if=_is_none)
    differences: list[DifferenceOut] | None = Field(
        None, description=f"The first {MOST_DIFFERENCES:,}.", exclude_if=_is_none
    )
    fingerprint: str | None = Field(None, exclude_if=_is_none)
    warnings: list[str] | None = Field(
        None, description="What was assumed, or left unused.", exclude_if=_is_none
    )

    @classmethod
    def of(cls, found: Comparison) -> Self:
        return cls(
            enrolled=len(found.new),
            unchanged=found.unchanged,
            changed=len(found.changed),
            retired=len(found.retired),
            differences_by_field=found.by_field,
            differences=[DifferenceOut(**each._asdict()) for each in found.differences[:MOST_DIFFERENCES]],
            fingerprint=found.fingerprint,
            warnings=found.warnings or None,
        )
