"""A house's thermal model, and flagged devices."""

from typing import Literal, Self

from pydantic import BaseModel, Field

from app.api.schemas.common import TimeOut, example
from app.core.flags import Flag
from app.store.device_flags import Flagged


class HouseModelOut(BaseModel):
    """Heat is electric power times an assumed COP, whose error the intervals leave out."""

    model_config = example(
        {
            "device": "hp-0001",
            "identified": True,
            "status": "identified",
            "fitted": "2024-01-31T01:00:00Z",
            "flags": {},
            "notes": [],
            "states": 1,
            "heat_loss_kw_k": 0.25,
            "time_constant_h": 32.0,
            "parameters": {
                "indoor_kwh_k": 8.0,
                "indoor_outdoor_kw_k": 0.25,
                "aperture_m2": 4,
                "gains_kw": 0.6,
            },
            "intervals_95": {"heat_loss_kw_k": [0.23, 0.27], "time_constant_h": [29.5, 34.7]},
        }
    )

    device: str
    identified: bool
    status: Literal["identified", "too-little-data", "stuck-sensor", "no-heating", "too-uncertain"]
    notes: list[str] = Field(description="What the last fit left out of its three weeks of readings.")
    reason: str | None = Field(None, description="Why it is not identified. The figures are then null.")
    fitted: TimeOut | None
    flags: dict[Flag, TimeOut] = Field(description="Each flag that stands, and since when.")
    states: int | None = Field(None, description="1 is indoors; 2 adds the envelope, and 3 the heater.")
    heat_loss_kw_k: float | None = None
    time_constant_h: float | None = Field(None, description="Of the slowest mode.")
    parameters: dict[str, float] | None = None
    intervals_95: dict[str, tuple[float, float]] | None = None
    noise_k_sqrt_h: list[float] | None = Field(
        None, description="What the model leaves unexplained, a state."
    )
    sensor_noise_k: float | None = None
    hours: float | None = Field(None, description="Of usable readings behind the fit.")
    hot_water_kw: float | None = Field(None, description="Mean electric power; 0 with no tank sensor.")
    state_c: list[float] | None = None
    state_time: TimeOut | None = None


class FlaggedOut(BaseModel):
    model_config = example({"device": "hp-0001", "flags": {"relay-ignored": "2024-01-31T08:55:00Z"}})

    device: str
    flags: dict[Flag, TimeOut]

    @classmethod
    def of(cls, flagged: Flagged) -> Self:
        return cls.model_validate({"device": flagged.id, "flags": flagged.since_s})
