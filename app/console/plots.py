"""Charts over local time, with the values that are shown under the pointer."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from app.charts.geometry import Chart, Layer, Tick, TimeAxis, draw_chart
from app.console import wording
from app.core.timegrid import HOUR_S, QUARTER_S, ceil_s
from app.market import calendar

_LABEL_HOURS = 6
_CLEAR_SHARE = 0.025  # of the width at the right edge, where a label would be cut off


class Plot(NamedTuple):
    chart: Chart
    readout: dict[str, Any]


class Span(NamedTuple):
    zone: str
    start_s: int
    end_s: int
    now_s: int
    step_s: int = QUARTER_S

    @classmethod
    def of_days(cls, zone: str, now_s: int, first: int, last: int) -> "Span":
        """`first` and `last` count from today."""
        today = calendar.day_of(zone, now_s)
        bounds_s = (calendar.day_start_s(zone, today + timedelta(days=each)) for each in (first, last + 1))
        return cls(zone, next(bounds_s), next(bounds_s), now_s)

    def plot(self, title: str, layers: Sequence[Layer], decimals: int = 0, **options: Any) -> Plot:
        names = [wording.moment(each, self.zone) for each in range(self.start_s, self.end_s, self.step_s)]
        return plot(title, layers, self.axis(), names, decimals, **options)

    def axis(self) -> TimeAxis:
        def share(time_s: int) -> float:
            return (time_s - self.start_s) / (self.end_s - self.start_s)

        hours_s = range(ceil_s(self.start_s, HOUR_S), self.end_s, HOUR_S)
        labels = [
            Tick(share(hour_s), f"{time:%H:%M}" if time.hour else f"{time:%a} {time.day}")
            for hour_s in hours_s
            if (time := wording.local(hour_s, self.zone)).hour % _LABEL_HOURS == 0
            and share(hour_s) < 1 - _CLEAR_SHARE
        ]
        now = [Tick(share(self.now_s), "now")] if 0 <= share(self.now_s) <= 1 else []
        return TimeAxis([label.position for label in labels], labels, now)


def plot(
    title: str, layers: Sequence[Layer], axis: TimeAxis, names: list[str], decimals: int = 0, **options: Any
) -> Plot:
    """`names` has a name for each period. Layers with another length are drawn, but not read out."""
    series = [
        [layer.label or title, [None if math.isnan(v) else v for v in layer.values.round(decimals).tolist()]]
        for layer in layers
        if len(layer.values) == len(names) and layer.shape != "band" and (layer.label or len(layers) == 1)
    ]
    return Plot(draw_chart(title, layers, axis, **options), {"names": names, "series": series})


def category_axis(names: Sequence[str], most: int = 12) -> TimeAxis:
    ticks = [Tick((index + 0.5) / len(names), name) for index, name in enumerate(names)]
    return TimeAxis([], ticks[:: max(math.ceil(len(ticks) / most), 1)])


def has_values(*layers: Layer) -> bool:
    return any(np.isfinite(layer.values).any() for layer in layers)
