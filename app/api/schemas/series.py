"""Prices and weather."""

from typing import Literal, Self

from pydantic import BaseModel, Field

from app.api.schemas.common import BodyIn, Known, Number, SpanOut, TimeIn, TimeOut, example
from app.service.inputs.uploads import Upload


class _PricePeriod(BodyIn):
    start: TimeIn
    minutes: Literal[15, 30, 60] | None = Field(
        None, description="The default is 60 if every start in the list is on the hour, and 15 otherwise."
    )


class PriceIn(_PricePeriod):
    model_config = example({"start": "2024-01-31T23:00:00Z", "price_eur_mwh": 48.3})

    price_eur_mwh: Number


class RegulatingPriceIn(_PricePeriod):
    model_config = example({"start": "2024-01-31T23:00:00Z", "imbalance_eur_mwh": 61.0, "up_eur_mwh": 61.0})

    imbalance_eur_mwh: Number
    up_eur_mwh: Number | None = None
    down_eur_mwh: Number | None = None


class WeatherIn(BodyIn):
    """A row holds until the next one, for up to six hours."""

    model_config = example({"start": "2024-01-31T11:00:00Z", "temperature_c": 3.5, "solar_w_m2": 120})

    start: TimeIn
    temperature_c: Number
    solar_w_m2: Number | None = None


class PriceOut(BaseModel):
    model_config = example({"start": "2024-01-31T23:00:00Z", "price_eur_mwh": 48.3})

    start: TimeOut
    price_eur_mwh: Known


class RegulatingPriceOut(BaseModel):
    model_config = example(
        {"start": "2024-01-31T23:00:00Z", "imbalance_eur_mwh": 61.0, "up_eur_mwh": 61.0, "down_eur_mwh": 48.3}
    )

    start: TimeOut
    imbalance_eur_mwh: Known
    up_eur_mwh: Known
    down_eur_mwh: Known


class WeatherOut(BaseModel):
    model_config = example({"start": "2024-01-31T11:00:00Z", "temperature_c": 3.5, "solar_w_m2": 120})

    start: TimeOut
    temperature_c: Known
    solar_w_m2: Known


class UploadOut(BaseModel):
    model_config = example(
        {
            "intervals": 88,
            "changed": 88,
            "gaps": [{"start": "2024-02-01T04:00:00Z", "end": "2024-02-01T06:00:00Z"}],
        }
    )

    intervals: int = Field(description="The quarter-hours that the rows cover.")
    changed: int = Field(description="Those that were new or different.")
    gaps: list[SpanOut] = Field(
        description="What is still unknown within the list, and back to earlier data."
    )
    warnings: list[str] | None = Field(
        None,
        description="What was assumed or left out, and what looks wrong. Absent if there is nothing.",
        exclude_if=lambda warnings: not warnings,
    )

    @classmethod
    def of(cls, upload: Upload) -> Self:
        gaps = [SpanOut(start=start_s, end=end_s) for start_s, end_s in upload.gaps_s]
        return cls(
            intervals=upload.intervals, changed=upload.changed, gaps=gaps, warnings=list(upload.warnings)
        )
