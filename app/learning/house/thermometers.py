"""What a room thermometer's own readings show of it. They are sorted by house and time, with no NaN."""

import numpy as np

from app.core import limits
from app.core.arrays import Bools, Floats, Ints
from app.core.timegrid import HOUR_S

# Air does not jump this far between two readings, except in a test house with a strong heater. There the
# usual change is large too, so a jump must also be several times that.
_JUMP_K, _JUMP_IN_USUAL_CHANGES = 3.0, 6.0
_LONGEST_EXCURSION_S = 12 * HOUR_S


def is_impossible(house: Ints, time_s: Ints, indoor_c: Floats) -> Bools:
    """Tell the readings that no room can have given: zeros, error codes, and short leaps from its level.

    A thermometer that has lost its link reads exactly 0, and a 1-Wire one reads 85 or -127.
    """
    low_c, high_c = limits.INDOOR_C
    is_false = (indoor_c == 0) | (indoor_c < low_c) | (indoor_c > high_c)
    if len(rest := np.flatnonzero(~is_false)):
        is_false[rest] = _is_excursion(house[rest], time_s[rest], indoor_c[rest])
    return is_false


def resolution_k(house: Ints, indoor_c: Floats, houses: int) -> Floats:
    """Return each thermometer's step: the change that four in five of its changes reach. 0 if it has none.

    The least change would not do, since one that reports on change also sends a reading now and then.
    """
    change_k = np.abs(np.diff(indoor_c))
    counts = (change_k > 0) & (np.diff(house) == 0)
    own, change_k = house[1:][counts], change_k[counts]
    first, count = np.searchsorted(own, np.arange(houses)), np.bincount(own, minlength=houses)
    rising_k = np.append(change_k[np.argsort(1000.0 * own + change_k)], 0.0)
    return np.where(count > 0, rising_k[first + count // 5], 0.0)


def _is_excursion(house: Ints, time_s: Ints, indoor_c: Floats) -> Bools:
    """Cut the record at its jumps, and mark the short stretches that lie far from the house's mean."""
    is_first, readings = np.diff(house, prepend=-1) != 0, np.bincount(house).clip(1)
    change_k = np.where(is_first, 0.0, np.abs(np.diff(indoor_c, prepend=0.0)))
    usual_k = np.bincount(house, change_k.clip(max=_JUMP_K)) / readings
    jump_k = np.maximum(_JUMP_K, _JUMP_IN_USUAL_CHANGES * usual_k)
    starts = np.flatnonzero(is_first | (change_k > jump_k[house]))
    counts = np.diff(starts, append=len(house))
    mean_c = np.bincount(house, indoor_c) / readings
    off_k = np.abs(np.add.reduceat(indoor_c, starts) / counts - mean_c[house[starts]])
    is_short = time_s[starts + counts - 1] - time_s[starts] < _LONGEST_EXCURSION_S
    # The true stretches between two leaps are short too, but they lie near the mean.
    return np.repeat(is_short & (off_k > jump_k[house[starts]]), counts)
