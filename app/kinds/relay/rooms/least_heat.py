"""The least heat: whatever a home's sensors say, its pump is left free for as long as the weather calls for.

The account counts only the weather and the relay's own commands. Readings reach it through two numbers, the
home's usual use and its time constant, and both are bounded. So it holds even if every sensor lies.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.kernels import inlined
from app.core.memory import Arrays
from app.learning.rooms.model import Climate

_NEED_SHARE = 0.85  # of what holds the comfort floor; the rest allows for heat that we do not know of
# A pump's rated power lifts a usual house by 44 K (Biegel et al. 2013, section II-E). None is taken to be
# oversized by more than this, whatever its meter says.
MOST_LIFT_K = 110.0
LONGEST_TIME_CONSTANT_H = 50.0
_UNDER_FLOOR_K = 1.5
_REPAID_SHARE = 0.5  # a forced release lasts until this much is left, so that it does not cycle the pump
_HISTORY_H, _PRIOR_KH = 7 * 24.0, 100.0


class LeastHeat(NamedTuple):
    withheld_kh: Floats  # the lift that the home should have been allowed, and was not
    is_owed: Bools
    history_kh: Floats  # the lift that the weather called for in about the last week
    history_h: Floats  # and the hours at rated power that the home used meanwhile


def new_accounts(count: int) -> Arrays:
    arrays: Arrays = {name: np.zeros(count, np.float32) for name in LeastHeat._fields}
    return arrays | {"is_owed": np.zeros(count, np.bool_)}


@inlined
def remember(own: LeastHeat, i: int, lift_k: float, heat_share: float, step_h: float) -> None:
    own.history_kh[i] += step_h * (lift_k - own.history_kh[i] / _HISTORY_H)
    own.history_h[i] += step_h * (heat_share - own.history_h[i] / _HISTORY_H)


@inlined
def count(
    own: LeastHeat,
    i: int,
    climate: Climate,
    band_c: tuple[float, float],
    rate_per_h: float,
    blocked: bool,
    step_h: float,
) -> None:
    """Add a step. `band_c` is the home's comfort floor and its target."""
    min_c, target_c = band_c
    used_h = max(own.history_h[i], 0.0) + _PRIOR_KH / climate.resistance_k
    rated_lift_k = min((max(own.history_kh[i], 0.0) + _PRIOR_KH) / used_h, MOST_LIFT_K) * climate.efficiency
    least_k = _NEED_SHARE * (min_c - climate.unheated_c)
    # A pump that seems too small for the weather repays all the same, but slowly.
    owed_k = least_k if blocked else min(least_k - rated_lift_k, -0.2 * least_k)
    own.withheld_kh[i] = max(own.withheld_kh[i] + step_h * owed_k, 0.0)
    most_kh = (target_c - min_c + _UNDER_FLOOR_K) * min(1 / rate_per_h, LONGEST_TIME_CONSTANT_H)
    own.is_owed[i] = own.withheld_kh[i] > most_kh * (_REPAID_SHARE if own.is_owed[i] else 1.0)
