"""How much regulating energy was asked of a pool, and how much of it came."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.core.arrays import Floats
from app.core.rollup import ratio
from app.core.series import Series
from app.core.timegrid import QUARTER_S, ceil_s, floor_s
from app.core.trades import Activation, Direction, activated_kw
from app.market.regulating import delivered_kw
from app.market.settlement import MWH_PER_KW_QUARTER


@dataclass(frozen=True)
class Delivery:
    """Positive power a quarter-hour, for each direction. What was delivered is NaN until it is measured."""

    start_s: int
    requested_kw: dict[Direction, Floats]
    delivered_kw: dict[Direction, Floats]

    @classmethod
    def of(cls, activations: Sequence[Activation], scheduled_kw: Series, measured_kw: Floats) -> Self:
        """Measure the net activation. Where directions oppose, the part that cancels counts for both."""
        span_s = scheduled_kw.start_s, scheduled_kw.end_s
        requested_kw = {
            way: np.abs(activated_kw((each for each in activations if each.direction is way), *span_s))
            for way in Direction
        }
        up_kw, down_kw = requested_kw[Direction.UP], requested_kw[Direction.DOWN]
        net_kw = delivered_kw(
            activated_kw=down_kw - up_kw, scheduled_kw=scheduled_kw.values, measured_kw=measured_kw
        )
        met_kw = net_kw + np.minimum(up_kw, down_kw)
        came_kw = {way: np.where(kw > 0, np.minimum(met_kw, kw), 0.0) for way, kw in requested_kw.items()}
        return cls(scheduled_kw.start_s, requested_kw, came_kw)

    def share_mwh(self, activation: Activation) -> float:
        """Return one activation's part of what was delivered, in proportion to what it asked."""
        if activation.end_s <= activation.start_s:
            return 0.0
        start_s, end_s = floor_s(activation.start_s, QUARTER_S), ceil_s(activation.end_s, QUARTER_S)
        quarters = slice((start_s - self.start_s) // QUARTER_S, (end_s - self.start_s) // QUARTER_S)
        way = activation.direction
        share = ratio(self.delivered_kw[way][quarters], self.requested_kw[way][quarters])
        return float(np.abs(activated_kw([activation], start_s, end_s)) @ share) * MWH_PER_KW_QUARTER
