"""Each household's draws of hot water, a day at a time (section 2.4 and table 2.1)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from app.core.arrays import Floats, Ints
from app.core.kernels import allocating_kernel, inlined, kernel
from app.core.timegrid import SLOT_S
from app.fleet.chance import uniform
from app.fleet.water_heater.population import STEP_S, Tanks

Singles = NDArray[np.float32]

SLOT_STEPS = SLOT_S // STEP_S
_DAY_STEPS, _HOUR_STEPS = 86_400 // STEP_S, 3600 // STEP_S
_LONGEST_STEPS = 2 * SLOT_STEPS
_PLACES = 64  # for a day's draws in the random stream

# The thesis shows its daily profile only as a picture. This one, by local hour, is assumed.
_PROFILE = np.array(
    [8.5, 8.5, 8.5, 8.5, 8.5, 10, 75, 75, 65, 65, 65, 46, 46, 37, 37, 37, 37, 63, 63, 63, 63, 51, 51, 8.5]
)
_PEAK_HOURS = (7, 23)  # outside them every draw is short
_LONG_SHARE, _MEDIUM_SHARE = 0.3 * 0.14, 0.3 * 0.86
# Mean and deviation of a long, a medium and a short draw.
_DURATION_S = np.array([[300.0, 60], [60, 6], [60, 6]])
_FLOW_L_MIN = np.array([[8.0, 1], [6, 1], [1, 2]])
_TRICKLE_L_MIN = 0.1  # a short draw's flow would often be negative

# Quantiles, so that a random number becomes a time of day or a normal deviate by one look-up.
_QUANTILES = (np.arange(4096) + 0.5) / 4096
_NORMAL = ndtri(_QUANTILES)
_HOUR = np.searchsorted(np.cumsum(_PROFILE) / _PROFILE.sum(), _QUANTILES)


class _Day(NamedTuple):
    """A day's draws. Those that start in period `n` are the rows from `first[n]` to `first[n + 1]`."""

    first: Ints
    tank: NDArray[np.int32]
    start_step: NDArray[np.int16]
    steps: NDArray[np.int16]
    step_l: Singles


class Draws:
    """The draws depend only on the tanks' keys and the local time."""

    def __init__(self, tanks: Tanks) -> None:
        self._tanks = tanks
        self._day: tuple[int, _Day] | None = None
        self._slot = -1
        self._step_l = np.zeros((SLOT_STEPS, len(tanks.key)), np.float32)

    def litres(self, local_s: int, steps: int) -> Singles:
        """Return the litres of each step (a row) and tank, within one period. The next call reuses them."""
        slot, step = divmod(local_s // STEP_S, SLOT_STEPS)
        if step + steps > SLOT_STEPS:
            raise ValueError(f"{steps} steps from {local_s} s reach into the next period")
        if slot != self._slot:
            day, slot_of_day = divmod(slot, _DAY_STEPS // SLOT_STEPS)
            if self._day is None or self._day[0] != day:
                tanks = self._tanks
                drawn = _draw_day(tanks.key, tanks.daily_l, tanks.fewest_draws, tanks.most_draws, day)
                self._day = day, _Day(*drawn)
            self._step_l.fill(0)
            _spread(*self._day[1], slot_of_day, self._step_l)
            self._slot = slot
        return self._step_l[step : step + steps]


@inlined
def _pick(quantiles: Floats | Ints, chance: float) -> float:
    return quantiles[int(chance * len(quantiles))]


@allocating_kernel
def _draw_day(
    key: Ints, daily_l: Floats, fewest: Ints, most: Ints, day: int
) -> tuple[Ints, NDArray[np.int32], NDArray[np.int16], NDArray[np.int16], Singles]:
    """Given their number, the times of eq. 2.12's Poisson process are independent of each other."""
    size = most.sum()
    tank, step_l = np.empty(size, np.int32), np.empty(size, np.float32)
    start_step, steps = np.empty(size, np.int16), np.empty(size, np.int16)
    first = np.zeros(_DAY_STEPS // SLOT_STEPS + 1, np.int64)
    end = 0
    for i in range(len(key)):
        begin, drawn_l = end, 0.0
        end += fewest[i] + int(uniform(key[i], day * _PLACES, 6) * (most[i] - fewest[i] + 1))  # eq. 2.11
        for row in range(begin, end):
            counter = day * _PLACES + row - begin
            hour = int(_pick(_HOUR, uniform(key[i], counter, 0)))
            chance = uniform(key[i], counter, 1) if _PEAK_HOURS[0] <= hour < _PEAK_HOURS[1] else 1.0
            kind = int(chance >= _LONG_SHARE) + int(chance >= _LONG_SHARE + _MEDIUM_SHARE)
            lasts_s = _DURATION_S[kind, 0] + _DURATION_S[kind, 1] * _pick(
                _NORMAL, uniform(key[i], counter, 2)
            )
            flow = _FLOW_L_MIN[kind, 0] + _FLOW_L_MIN[kind, 1] * _pick(_NORMAL, uniform(key[i], counter, 3))
            length = min(int(lasts_s / STEP_S + 0.5), _LONGEST_STEPS)
            start = min(int((hour + uniform(key[i], counter, 4)) * _HOUR_STEPS), _DAY_STEPS - length)
            tank[row], start_step[row], steps[row] = i, start, length
            step_l[row] = max(flow, _TRICKLE_L_MIN)
            drawn_l += step_l[row] * length
            first[start // SLOT_STEPS + 1] += 1
        for row in range(begin, end):
            step_l[row] *= daily_l[i] / drawn_l  # step 7 of section 2.4

    first = np.cumsum(first)
    order, free = np.empty(end, np.int32), first.copy()
    for row in range(end):
        order[free[start_step[row] // SLOT_STEPS]] = row
        free[start_step[row] // SLOT_STEPS] += 1
    return first, tank[order], start_step[order], steps[order], step_l[order]


@kernel
def _spread(
    first: Ints,
    tank: NDArray[np.int32],
    start_step: NDArray[np.int16],
    steps: NDArray[np.int16],
    step_l: Singles,
    slot: int,
    litres: Singles,
) -> None:
    for row in range(first[max(slot - _LONGEST_STEPS // SLOT_STEPS, 0)], first[slot + 1]):
        start = start_step[row] - slot * SLOT_STEPS
        for step in range(max(start, 0), min(start + steps[row], SLOT_STEPS)):
            litres[step, tank[row]] += step_l[row]
