"""A heat pump's predicted power, and the settings that it rests on."""

from typing import Literal, Self

from pydantic import BaseModel, Field

from app.api.schemas.common import Known, TimeOut, example
from app.core.timegrid import SLOT_S
from app.learning.cycles.forecast import PumpForecast
from app.learning.cycles.settings import Settings

_SETTINGS = {
    "curve_at_0_c": 42.8,
    "curve_slope": -0.69,
    "trigger": "integral",
    "window_k": None,
    "integral_k_min": 58.4,
    "time_constant_on_min": 27.1,
    "time_constant_off_min": 35.2,
    "tank_start_c": 48.1,
    "tank_stop_c": 54.4,
}
_PERIOD = {"start": "2024-01-31T23:05:00Z", "released_kw": 3.9, "hot_water_kw": 0.1, "blocked_kw": 0.012}


class PumpSettingsOut(BaseModel):
    curve_at_0_c: Known = Field(description="The forward temperature's set point at 0 °C outdoors.")
    curve_slope: Known = Field(description="Its change for each kelvin outdoors.")
    trigger: Literal["temperature", "integral"]
    window_k: Known = Field(description="A temperature trigger's limit, on either side of the set point.")
    integral_k_min: Known = Field(description="An integral trigger's limit.")
    time_constant_on_min: Known
    time_constant_off_min: Known
    tank_start_c: Known
    tank_stop_c: Known

    @classmethod
    def of(cls, settings: Settings) -> Self:
        one = Settings._make(round(column[0].item(), 3) for column in settings)._asdict()
        return cls(
            curve_at_0_c=one["curve_c"],
            curve_slope=one["curve_slope"],
            trigger="integral" if one["on_integral"] else "temperature",
            window_k=None if one["on_integral"] else one["limit"],
            integral_k_min=one["limit"] if one["on_integral"] else None,
            time_constant_on_min=one["tau_on_min"],
            time_constant_off_min=one["tau_off_min"],
            tank_start_c=one["tank_start_c"],
            tank_stop_c=one["tank_stop_c"],
        )


class PredictedPeriodOut(BaseModel):
    """Expected mean power over five minutes, with the relay held one way from the first period on."""

    start: TimeOut
    released_kw: Known
    hot_water_kw: Known = Field(description="The part of `released_kw` that heats the tank.")
    blocked_kw: Known


class PredictionOut(BaseModel):
    model_config = example(
        {
            "as_of": "2024-01-31T22:55:00Z",
            "activity": "heating",
            "settings": _SETTINGS,
            "items": [_PERIOD],
            "reason": None,
        }
    )

    as_of: TimeOut | None = Field(description="The newest reading that the model has taken in.")
    activity: Literal["idle", "heating", "hot_water"] | None = Field(description="What the pump did then.")
    settings: PumpSettingsOut | None = Field(description="As estimated; null until the pump is learned.")
    items: list[PredictedPeriodOut] = Field(description="90 minutes, or none.")
    reason: str | None = Field(description="Why there are none.")

    @classmethod
    def of(cls, forecast: PumpForecast) -> Self:
        columns = (*forecast.released, forecast.blocked.power_kw)
        rows = () if forecast.why_none else zip(*(kw[0].round(3).tolist() for kw in columns), strict=True)
        items = [
            PredictedPeriodOut(
                start=forecast.start_s + period * SLOT_S,
                released_kw=released_kw,
                hot_water_kw=hot_water_kw,
                blocked_kw=blocked_kw,
            )
            for period, (released_kw, hot_water_kw, blocked_kw) in enumerate(rows)
        ]
        return cls.model_validate(
            {
                "as_of": forecast.heard_s,
                "activity": None if forecast.activity is None else forecast.activity.name.lower(),
                "settings": PumpSettingsOut.of(forecast.settings) if forecast.settings.learned[0] else None,
                "items": items,
                "reason": forecast.why_none,
            }
        )
