"""Replies to files of devices and of readings."""

from collections.abc import Sequence
from typing import Self

from pydantic import BaseModel

from app.api.schemas.gateway import DroppedOut, RejectionOut
from app.api.schemas.plans import FitOut
from app.service.inputs.imports import Import
from app.service.runtime.values import shown

_NAMED_COLUMNS = 20


def ignored_warnings(titles: Sequence[str]) -> list[str]:
    return [f"{shown(title)} is not a known column, and was ignored" for title in titles[:_NAMED_COLUMNS]]


class LineRejectionOut(RejectionOut):
    line: int


class LineDroppedOut(DroppedOut):
    line: int


class ImportOut(BaseModel):
    accepted: int
    duplicates: int
    rejected_rows: int
    rejected: list[LineRejectionOut]
    dropped_fields: int | None
    dropped: list[LineDroppedOut] | None
    fits: dict[str, FitOut]
    warnings: list[str] | None

    @classmethod
    def of(cls, result: Import) -> Self:
        return cls(
            accepted=result.accepted,
            duplicates=result.duplicates,
            rejected_rows=result.rejected_rows,
            rejected=[
                LineRejectionOut(index=index, line=line, reason=f"line {line}: {reason}")
                for index, line, reason in result.rejected
            ],
            dropped_fields=result.dropped_fields or None,
            dropped=[
                LineDroppedOut(
                    index=index, line=line, field=why.partition(":")[0], reason=f"line {line}: {why}"
                )
                for index, line, why in result.dropped
            ]
            or None,
            fits={pool_id: FitOut.of(fit) for pool_id, fit in result.fits.items()},
            warnings=ignored_warnings(result.ignored_columns) + result.warnings or None,
        )
