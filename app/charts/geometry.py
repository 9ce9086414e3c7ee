"""The geometry of a chart, for the template to draw as SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from app.core.arrays import Floats

WIDTH, HALF_WIDTH = 960, 470
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 8, 10, 24
_PIXELS_PER_TICK = 42
_MAX_BAR_WIDTH = 44
_NARROW_CHARACTERS = 42  # of labels, side by side on a phone


@dataclass(frozen=True)
class Layer:
    """Values of equal periods that fill the chart's width. `style` is its class in the style sheet.

    A band lies between `values` and `upper`. A layer with no label is left out of the legend.
    NaN leaves a gap.
    """

    label: str
    style: str
    values: Floats
    shape: Literal["line", "steps", "area", "band", "bars"] = "line"
    upper: Floats = field(default_factory=lambda: np.empty(0))


class Tick(NamedTuple):
    position: float
    label: str


class Drawn(NamedTuple):
    label: str
    style: str
    filled: bool
    path: str


@dataclass(frozen=True)
class Chart:
    """Positions are in the SVG's own pixels."""

    title: str
    width: int
    height: int
    left: int
    right: int
    top: int
    bottom: int
    x_lines: list[float]
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    layers: list[Drawn]
    marks: list[Tick]

    def percent(self, x: float) -> float:
        return round(100 * (x - self.left) / (self.right - self.left), 2)

    @property
    def narrow_stride(self) -> int:
        """On a phone, one label in this many is shown. A power of two keeps the midnights among hours."""
        crowding = sum(len(tick.label) + 2 for tick in self.x_ticks) / _NARROW_CHARACTERS
        return 2 ** math.ceil(math.log2(max(crowding, 1)))


class TimeAxis(NamedTuple):
    """Grid lines, labels and marked moments, at shares of the chart's width."""

    lines: Sequence[float]
    labels: Sequence[Tick]
    marks: Sequence[Tick] = ()


def draw_chart(
    title: str,
    layers: Sequence[Layer],
    axis: TimeAxis,
    *,
    width: int = WIDTH,
    height: int = 220,
    from_zero: bool = True,
) -> Chart:
    right, bottom = width - _RIGHT, height - _BOTTOM
    known = np.concatenate([part for layer in layers for part in (layer.values, layer.upper)])
    known = known[np.isfinite(known)]
    if from_zero or len(known) == 0:
        known = np.append(known, 0.0)
    levels = round_levels(float(known.min()), float(known.max()), (bottom - _TOP) // _PIXELS_PER_TICK)

    def y_of(values: Floats) -> Floats:
        return bottom - (values - levels[0]) / (levels[-1] - levels[0]) * (bottom - _TOP)

    def x_of(share: float) -> float:
        return round(_LEFT + share * (right - _LEFT), 1)

    drawn = []
    for layer in layers:
        edges = np.linspace(_LEFT, right, len(layer.values) + 1)
        y, upper_y, zero_y = y_of(layer.values), y_of(layer.upper), float(y_of(np.zeros(1))[0])
        path = "".join(
            _path(layer.shape, edges[first : end + 1], y[first:end], upper_y[first:end], zero_y)
            for first, end in _known_runs(y)
        )
        drawn.append(Drawn(layer.label, layer.style, layer.shape not in ("line", "steps"), path))
    return Chart(
        title=title,
        width=width,
        height=height,
        left=_LEFT,
        right=right,
        top=_TOP,
        bottom=bottom,
        x_lines=[x_of(share) for share in axis.lines],
        x_ticks=[Tick(x_of(share), label) for share, label in axis.labels],
        y_ticks=[Tick(round(float(y), 1), _level_name(v)) for y, v in zip(y_of(levels), levels, strict=True)],
        layers=drawn,
        marks=[Tick(x_of(share), label) for share, label in axis.marks],
    )


def round_levels(low: float, high: float, steps: int) -> Floats:
    """Return round values, about `steps` steps of them, that span `low` to `high`."""
    if high - low < 1e-6:
        high = low + 1
    rough = (high - low) / steps
    magnitude = 10.0 ** math.floor(math.log10(rough))
    step = magnitude * next(factor for factor in (1, 2, 5, 10) if factor * magnitude >= 0.7 * rough)
    return np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=np.float64) * step


def _level_name(level: float) -> str:
    name = f"{level / 1000:z,g}k" if abs(level) >= 100_000 else f"{level:z,g}"
    return name.replace("-", "−")


def _known_runs(values: Floats) -> list[list[int]]:
    return np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).reshape(-1, 2).tolist()


def _path(shape: str, edges: Floats, y: Floats, upper_y: Floats, zero_y: float) -> str:
    middles = (edges[:-1] + edges[1:]) / 2
    match shape:
        case "line" if len(y) > 1:
            return _polyline(middles, y)
        case "band":
            return _polyline(np.append(middles, middles[::-1]), np.append(y, upper_y[::-1])) + "Z"
        case "bars":
            width = min(0.7 * (edges[1] - edges[0]), _MAX_BAR_WIDTH)
            tops = zip(middles - width / 2, y, strict=True)
            return "".join(f"M{x:.1f} {zero_y:.1f}V{top:.1f}h{width:.1f}V{zero_y:.1f}Z" for x, top in tops)
        case "area":
            return _steps(edges, y) + f"V{zero_y:.1f}H{edges[0]:.1f}Z"
        case _:
            return _steps(edges, y)


def _polyline(x: Floats, y: Floats) -> str:
    known = np.isfinite(y)
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(x[known], y[known], strict=True))
    return f"M{points}" if points else ""


def _steps(edges: Floats, y: Floats) -> str:
    changes = np.flatnonzero(np.diff(y.round(1))) + 1
    turns = "".join(f"H{x:.1f}V{y:.1f}" for x, y in zip(edges[changes], y[changes], strict=True))
    return f"M{edges[0]:.1f},{y[0]:.1f}{turns}H{edges[-1]:.1f}"
