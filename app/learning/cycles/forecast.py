"""One heat pump's predicted power over the next 90 minutes, if blocked and if released."""

from dataclasses import dataclass

from app.core.timegrid import MINUTE_S, SLOT_S, floor_s
from app.learning.cycles.prediction import OLDEST_STATE_S, Prediction, predict
from app.learning.cycles.pumps import Activity, Blocks, Outdoors, Pumps
from app.learning.cycles.settings import Settings, settings_of


@dataclass(frozen=True)
class PumpForecast:
    """The arrays have one row."""

    start_s: int  # of the first period that a new command could change
    heard_s: int | None  # the newest reading that the model has taken in
    activity: Activity | None
    settings: Settings
    released: Prediction
    blocked: Prediction
    why_none: str | None


def forecast_pump(models: tuple[Pumps, Blocks, Outdoors], now_s: int) -> PumpForecast:
    """Predict from the model of one device."""
    start_s = floor_s(now_s, SLOT_S) + SLOT_S
    heard_s, settings, why_none = int(models[0]["heard_s"][0]), settings_of(models[0]), None
    if not heard_s:
        why_none = "no job has yet taken in a reading with both `forward_c` and `indoor_c`"
    elif not settings.learned[0]:
        why_none = (
            "too few of its own starts and stops have been seen, in readings at most five minutes apart"
        )
    elif start_s - heard_s > OLDEST_STATE_S:
        why_none = f"it has sent no `forward_c` and `indoor_c` for {(now_s - heard_s) // MINUTE_S} minutes"
    activity = Activity(models[0]["activity"][0]) if heard_s else None
    released, blocked = (predict(*models, start_s, blocked=blocked) for blocked in (False, True))
    return PumpForecast(start_s, heard_s or None, activity, settings, released, blocked, why_none)
