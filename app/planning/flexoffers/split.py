"""Divides a pool's schedule over its devices."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats

_LEAST_WEIGHT_KWH = 1e-6


class Split(NamedTuple):
    """A device's energy in a slice is its weight times the slice's level, up to what it can draw."""

    weight_kwh: Floats
    most_kwh: Floats  # in one slice
    levels: Floats

    def schedules_kwh(self, rows: slice) -> Floats:
        return np.minimum(self.weight_kwh[rows, None] * self.levels, self.most_kwh[rows, None])


def split(schedule_kwh: Floats, bounds_kwh: Floats, most_kwh: Floats) -> Split:
    """Put every device equally far between its own two `bounds_kwh`, which are for the whole day."""
    least_kwh, range_kwh = bounds_kwh[:, 0], (bounds_kwh[:, 1] - bounds_kwh[:, 0]).clip(0)
    position = (schedule_kwh.sum() - least_kwh.sum()) / max(range_kwh.sum(), _LEAST_WEIGHT_KWH)
    weight_kwh = (least_kwh + np.clip(position, 0.0, 1.0) * range_kwh).clip(_LEAST_WEIGHT_KWH)

    # The pool's energy is linear in the level, but for a bend wherever a device reaches its most.
    order = np.argsort(most_kwh / weight_kwh)
    bends = (most_kwh / weight_kwh)[order]
    rising_kwh = np.cumsum(weight_kwh[order][::-1])[::-1] - weight_kwh[order]
    at_bends_kwh = np.cumsum(most_kwh[order]) + bends * rising_kwh
    return Split(weight_kwh, most_kwh, np.interp(schedule_kwh, np.r_[0, at_bends_kwh], np.r_[0, bends]))
