"""The reference signals of section 5.3. The thesis only plots them, so their sizes are assumed."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from validation.martinez.trials import HOUR_STEPS

PEAK = 0.2  # of the pool's rated power, over its baseline
_MINUTE = (np.arange(HOUR_STEPS) + 0.5) * 60 / HOUR_STEPS


class Event(NamedTuple):
    name: str
    hour: int
    reference: Floats


def _lines(minutes: list[float], heights: list[float]) -> Floats:
    return PEAK * np.interp(_MINUTE, minutes, heights)


_TRAPEZOID = _lines([5, 10, 20, 25], [0, 1, 1, 0])  # figures 5.1 and 5.2
_RAMP = _lines([5, 35, 45], [0, 1, 0])  # 5.3 and 5.4, unlike any pulse
_BUMP = _lines([4.5, 5.5, 11, 12.5, 14, 19.5, 20.5], [0, 0.75, 0.75, 1, 0.75, 0.75, 0])  # 5.5 and 5.6
_TWO_WAVES = PEAK * np.sin(np.pi * _MINUTE / 30) ** 2  # 5.7 and 5.8

SINGLE = (
    Event("trapezoid", 16, _TRAPEZOID),
    *(Event(name, hour, shape) for name, shape in (("ramp", _RAMP), ("bump", _BUMP)) for hour in (16, 20)),
)
CONSECUTIVE = tuple(Event("two waves", hour, _TWO_WAVES) for hour in (16, 20))
EVENTS = (*SINGLE, *CONSECUTIVE)
