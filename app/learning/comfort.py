"""The comfort account: kelvin-hours that the pool has been warmer than on its own thermostats.

This is x of Biegel et al. 2013, eq. 7, against the baseline rather than the set point. On a sunny or mild
day a thermostat cannot hold a house down to its target, and people would miss that warmth. So shadow
houses, from poorly to well heated by sun and occupants, follow the model under thermostats.
"""

import numpy as np
from numba import njit

from app.core.arrays import Floats
from app.core.memory import Arrays
from app.core.timegrid import QUARTER_H

_SHADOW_OFFSETS_K = np.array([-2.5, -1.0, 0.0, 1.0, 2.5])
# Bounds, so that a cold start or a hot summer is not paid back for months.
_MOST_OWED_KH, _MOST_BANKED_KH = 100.0, 70.0


def new_account() -> Arrays:
    return {"comfort_kh": np.zeros(()), "shadow_k": np.zeros(len(_SHADOW_OFFSETS_K))}


def balance_kh(account: Arrays) -> float:
    return float(account["comfort_kh"])


def count(
    account: Arrays, indoor_k: Floats, free_k: Floats, time_constant_h: float, headroom_k: float
) -> None:
    """Add finished quarter-hours: the measured temperature, and where it would settle unheated."""
    baseline_k = _follow(
        account["shadow_k"], free_k, np.full(len(free_k), QUARTER_H), time_constant_h, headroom_k
    )
    earned_kh = QUARTER_H * np.nansum(indoor_k - baseline_k)
    account["comfort_kh"][...] = np.clip(account["comfort_kh"] + earned_kh, -_MOST_OWED_KH, _MOST_BANKED_KH)


def forecast_baseline_k(
    account: Arrays, free_k: Floats, step_h: Floats, time_constant_h: float, headroom_k: float
) -> Floats:
    return _follow(account["shadow_k"].copy(), free_k, step_h, time_constant_h, headroom_k)


@njit(cache=True)
def _follow(
    shadow_k: Floats, free_k: Floats, step_h: Floats, time_constant_h: float, headroom_k: float
) -> Floats:
    """Advance the shadow houses, and return their mean in each step. Above the band, people open windows."""
    mean_k = np.empty(len(free_k))
    for step in range(len(free_k)):
        retention = np.exp(-step_h[step] / time_constant_h)
        for house, offset_k in enumerate(_SHADOW_OFFSETS_K):
            unheated_k = retention * shadow_k[house] + (1 - retention) * (free_k[step] + offset_k)
            shadow_k[house] = min(max(unheated_k, 0.0), headroom_k)
        mean_k[step] = shadow_k.mean()
    return mean_k
