"""What energy that is used under a signal spares the thermostats later (Triebel 2017, section 4.5)."""

import numpy as np
from numba import njit

from app.core.arrays import Floats
from app.core.timegrid import QUARTER_H


@njit(cache=True)
def respond(gained_kw: Floats, pace_h: Floats, start_kwh: Floats) -> tuple[Floats, Floats]:
    """Return what each store spares in each quarter-hour, and what it holds at the end.

    A store is a row. It gains `gained_kw`, and gives up the share `pace_h` of its content in an hour.
    """
    spared_kw, stored_kwh = np.empty(gained_kw.shape), start_kwh.copy()
    for row in range(len(stored_kwh)):
        for quarter in range(gained_kw.shape[1]):
            pace, gained = pace_h[row, quarter], gained_kw[row, quarter]
            retention = np.exp(-pace * QUARTER_H)
            after_kwh = retention * stored_kwh[row] + (1 - retention) / pace * gained
            spared_kw[row, quarter] = gained + (stored_kwh[row] - after_kwh) / QUARTER_H
            stored_kwh[row] = after_kwh
    return spared_kw, stored_kwh


def respond_from_habit(gained_kw: Floats, pace_h: Floats) -> tuple[Floats, Floats]:
    """As `respond`, where the days before the first were like it."""
    day = slice(0, 96)
    start_kwh = gained_kw[:, day].mean(axis=1) / pace_h[:, day].mean(axis=1)
    if gained_kw.shape[1] >= 96:
        start_kwh = respond(gained_kw[:, day].copy(), pace_h[:, day].copy(), start_kwh)[1]
    return respond(gained_kw, pace_h, start_kwh)
