"""Types that the bodies share."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
from fastapi import Query
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
    model_validator,
)

from app.core.errors import InvalidInputError
from app.core.series import Series
from app.core.timegrid import format_time
from app.service.runtime.values import FIRST_YEAR, LAST_YEAR, parse_time_s, shown

MAX_ID_CHARACTERS = 200
MAX_FIELDS = 100

Item = TypeVar("Item")


class BodyIn(BaseModel):
    """A body that refuses unknown fields, so that a typo is never silently ignored."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _has_few_fields(cls, sent: Any) -> Any:
        """Refuse at once, rather than with an error for each of a million fields."""
        if isinstance(sent, dict) and len(sent) > MAX_FIELDS:
            raise ValueError(f"has more than {MAX_FIELDS} fields")
        return sent


def example(*values: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": list(values)})


def _time_s(text: object) -> int:
    try:
        return parse_time_s(text, "")
    except InvalidInputError as error:
        raise ValueError(str(error).removeprefix(": ")) from None


def _query_time_s(text: object) -> int:
    # A + that was not escaped in the address arrives as a space.
    return _time_s(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:\d\d)$", r"\1+\2", str(text)))


def _day(text: object) -> date:
    try:
        day = date.fromisoformat(str(text))
    except ValueError:
        raise ValueError(f"{shown(text)} is not a day, such as 2024-01-31") from None
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise ValueError(f"{day} is not in the years {FIRST_YEAR} to {LAST_YEAR}")
    return day


_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _plain_text(text: str) -> str:
    if not text.strip():
        raise ValueError("cannot be blank")
    if _CONTROL_CHARACTER.search(text):
        raise ValueError("cannot hold a control character, such as NUL or a line break")
    return text


def _pool_id(text: str) -> str:
    if "/" in text or text in (".", ".."):
        raise ValueError("must fit in an address, so it cannot hold / or be . or ..")
    return text


def _device_id(text: str) -> str:
    if text.endswith("/measurements") or not {".", ".."}.isdisjoint(text.split("/")):
        raise ValueError(
            "must fit in an address, so it cannot end in /measurements or have . or .. as a part"
        )
    return text


def _activation_id(text: str) -> str:
    if not {".", ".."}.isdisjoint(text.split("/")):
        raise ValueError("must fit in an address, so it cannot have . or .. as a part")
    return text


def _finite_or_none(value: float | None) -> float | None:
    return value if value is not None and np.isfinite(value) else None


_TIME_SCHEMA = WithJsonSchema({"type": "string", "format": "date-time", "examples": ["2024-01-31T23:00:00Z"]})

# Each of these is seconds in Python and RFC 3339 on the wire.
TimeIn = Annotated[int, BeforeValidator(_time_s), _TIME_SCHEMA]
QueryTime = Annotated[int, BeforeValidator(_query_time_s), _TIME_SCHEMA]
TimeOut = Annotated[int, PlainSerializer(format_time, return_type=str), _TIME_SCHEMA]
OptionalFrom = Annotated[QueryTime | None, Query(alias="from")]
OptionalTo = Annotated[QueryTime | None, Query(alias="to", description="Exclusive.")]

Day = Annotated[date, BeforeValidator(_day)]
Text = Annotated[str, Field(max_length=MAX_ID_CHARACTERS), AfterValidator(_plain_text)]
PoolId = Annotated[Text, AfterValidator(_pool_id)]
DeviceId = Annotated[Text, AfterValidator(_device_id)]
ActivationId = Annotated[Text, AfterValidator(_activation_id)]
Number = Annotated[float, Field(strict=True)]  # the use case checks its range, NaN included
Known = Annotated[float | None, AfterValidator(_finite_or_none)]  # NaN goes out as null
Rows = Annotated[list[Item], Field(fail_fast=True)]


class Items(BaseModel, Generic[Item]):
    items: list[Item]


class SpanOut(BaseModel):
    start: TimeOut
    end: TimeOut


def series_rows(series: Mapping[str, Series], *, only_known: bool) -> list[dict[str, Any]]:
    """Return a row a quarter-hour of series that share a span."""
    starts_s = next(iter(series.values())).starts_s
    table = np.column_stack([each.values for each in series.values()])
    kept = ~np.isnan(table).all(axis=1) if only_known else np.ones(len(table), bool)
    rows = zip(starts_s[kept].tolist(), table[kept].tolist(), strict=True)
    return [{"start": start_s, **dict(zip(series, values, strict=True))} for start_s, values in rows]
