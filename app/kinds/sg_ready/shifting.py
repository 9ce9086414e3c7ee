"""How much heat a pool's tanks hold, and how much later demand it replaces (Triebel 2017, section 4.5)."""

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.kernels import allocating_kernel
from app.core.timegrid import QUARTER_H

_LIKE_K = 1.5  # a quarter-hour this far from a table's temperature has half the weight
_PRIOR_QUARTERS, _FURTHER = 0.5, 1.1


@allocating_kernel
def respond(gained_kw: Floats, pace_h: Floats, start_kwh: Floats) -> tuple[Floats, Floats]:
    """Return the demand that each store covers in each quarter-hour, and its content afterwards.

    A store is a row. It gains `gained_kw`, and gives up the share `pace_h` of its content in an hour.
    """
    spared_kw, stored_kwh = np.empty(gained_kw.shape), np.empty(gained_kw.shape)
    for row, before_kwh in enumerate(start_kwh):
        for quarter in range(gained_kw.shape[1]):
            pace, gained = pace_h[row, quarter], gained_kw[row, quarter]
            retention = np.exp(-pace * QUARTER_H)
            after_kwh = retention * before_kwh + (1 - retention) / pace * gained
            spared_kw[row, quarter] = gained + (before_kwh - after_kwh) / QUARTER_H
            stored_kwh[row, quarter] = before_kwh = after_kwh
    return spared_kw, stored_kwh


def respond_from_habit(gained_kw: Floats, pace_h: Floats) -> tuple[Floats, Floats]:
    """As `respond`, starting from the content that repeating the first day would leave."""
    day = slice(0, 96)
    start_kwh = gained_kw[:, day].mean(axis=1) / pace_h[:, day].mean(axis=1)
    if gained_kw.shape[1] >= 96:
        start_kwh = respond(gained_kw[:, day].copy(), pace_h[:, day].copy(), start_kwh)[1][:, -1].copy()
    return respond(gained_kw, pace_h, start_kwh)


def likeness(table_c: Floats, equivalent_c: Floats) -> Floats:
    """Return the weight of each quarter-hour, a column, for each temperature of a table."""
    return 1 / (1 + (np.subtract.outer(table_c, equivalent_c) / _LIKE_K) ** 4)


def size_kwh(stored_kwh: Floats, is_full: Bools, weight: Floats, prior_kwh: Floats) -> Floats:
    """Return a store's size for each row of `weight`: what it held when it would take no more.

    If it has never been full, assume a little more than it has ever held, so that plans explore further.
    """
    assumed_kwh = np.maximum(prior_kwh, _FURTHER * (weight * stored_kwh).max(axis=1))
    full = weight[:, is_full]
    return (full @ stored_kwh[is_full] + _PRIOR_QUARTERS * assumed_kwh) / (full.sum(axis=1) + _PRIOR_QUARTERS)
