"""The comfort account: kelvin-hours that the pool has been warmer than on its own thermostats.

This is x of Biegel et al. 2013, eq. 7, measured against the baseline rather than the set point. On a sunny or
mild day an uncontrolled house rises above its target, and people would miss that warmth. So the baseline is
simulated: five counterfactual houses on thermostats, with low to high gains from sun and occupants.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.kernels import allocating_kernel
from app.core.memory import Arrays
from app.core.timegrid import QUARTER_H

_COUNTERFACTUAL_OFFSETS_K = np.array([-2.5, -1.0, 0.0, 1.0, 2.5])
# Bounds on the account, so that a cold start is not paid back for months, and summer warmth does not pay for
# cold autumn days. These and the offsets were tuned on back-tests of the simulated fleet.
_MOST_OWED_KH, _MOST_BANKED_KH, _MOST_BANKED_WHEN_MILD_KH = 100.0, 35.0, 5.0
_MILD_C = 12.0


class Counterfactual(NamedTuple):
    """The parameters of the counterfactual houses."""

    time_constant_h: float
    headroom_k: float  # above it, people open windows


def new_account() -> Arrays:
    return {"comfort_kh": np.zeros(()), "counterfactual_k": np.zeros(len(_COUNTERFACTUAL_OFFSETS_K))}


def balance_kh(account: Arrays) -> float:
    return float(account["comfort_kh"])


def drop_credit(account: Arrays) -> None:
    account["comfort_kh"][...] = min(balance_kh(account), 0.0)


def count(
    account: Arrays, counterfactual: Counterfactual, indoor_k: Floats, free_k: Floats, day_mean_c: float
) -> None:
    """Add finished quarter-hours: the measured temperature, and where it would settle unheated."""
    baseline_k = _follow(
        account["counterfactual_k"], counterfactual, free_k, np.full(len(free_k), QUARTER_H)
    ).mean(axis=1)
    earned_kh = QUARTER_H * np.nansum(indoor_k - baseline_k)
    most_kh = _MOST_BANKED_WHEN_MILD_KH if day_mean_c >= _MILD_C else _MOST_BANKED_KH
    account["comfort_kh"][...] = np.clip(account["comfort_kh"] + earned_kh, -_MOST_OWED_KH, most_kh)


def forecast_counterfactual_k(
    account: Arrays, counterfactual: Counterfactual, free_k: Floats, step_h: Floats
) -> Floats:
    """Return a row for each step, with the counterfactual houses from the coolest to the warmest."""
    return _follow(account["counterfactual_k"].copy(), counterfactual, free_k, step_h)


@allocating_kernel
def _follow(
    counterfactual_k: Floats, counterfactual: Counterfactual, free_k: Floats, step_h: Floats
) -> Floats:
    path_k = np.empty((len(free_k), len(counterfactual_k)))
    for step in range(len(free_k)):
        retention = np.exp(-step_h[step] / counterfactual.time_constant_h)
        for house, offset_k in enumerate(_COUNTERFACTUAL_OFFSETS_K):
            unheated_k = retention * counterfactual_k[house] + (1 - retention) * (free_k[step] + offset_k)
            path_k[step, house] = counterfactual_k[house] = min(
                max(unheated_k, 0.0), counterfactual.headroom_k
            )
    return path_k
