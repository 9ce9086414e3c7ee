"""Estimates the recent error of the weather forecast from how the houses behaved.

A kind's misfit is its model's residual in each quarter-hour. Recomputing it with a colder and a warmer
forecast gives its slope per kelvin, which turns the last hours' mean residual into a temperature error.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from app.core.arrays import Floats
from app.core.pool import Pool
from app.core.records import HOURLY_SPAN, Situation
from app.core.timegrid import QUARTER_S, floor_s
from app.kinds.outlook import conditions_between
from app.learning.pool_history import Conditions

_JUDGED, _DAY = 24, 96  # in quarter-hours
_PROBE_K = 10.0
_WARMEST_C = 12.0  # in milder weather many houses are not heated, and tell little

Misfit = Callable[[Pool, Situation, Conditions, int, int], Floats]


def error_k(misfit: Misfit, pool: Pool, situation: Situation, now_s: int) -> float:
    """Return how much warmer than the truth the forecast has been, or NaN if the pool cannot tell."""
    start_s, end_s = HOURLY_SPAN.around(now_s)[0], floor_s(now_s, QUARTER_S) - QUARTER_S
    given = conditions_between(pool.zone, situation.weather, start_s, end_s)
    if situation.model is None or given.outdoor_c[-3 * _DAY : -_DAY].mean() > _WARMEST_C:
        return math.nan
    is_judged = np.arange(len(given.outdoor_c))[::-1] < _JUDGED

    def missed(too_warm_k: float) -> float:
        corrected = replace(given, outdoor_c=given.outdoor_c - too_warm_k * is_judged)
        lately = misfit(pool, situation, corrected, start_s, end_s)[is_judged]
        return float(np.nanmean(lately)) if np.isnan(lately).mean() <= 0.25 else math.nan

    as_given = missed(0.0)
    # A load profile flattens in mild weather. The steeper slope gives the smaller, safer estimate.
    slope = max(((as_given - missed(k)) / k for k in (_PROBE_K, -_PROBE_K)), key=abs)
    return as_given / slope if slope else math.nan
