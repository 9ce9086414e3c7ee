"""The power that a dispatcher aims for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, floor_s
from app.core.trades import Activation

_QUARTER_GAIN, _HOUR_GAIN = 0.8, 0.7  # how much of the energy error so far is made up
_CLOSING_PERIODS = 3


@dataclass(frozen=True)
class Target:
    reference_kw: Series
    activations: Sequence[Activation]
    adds_margin: bool = True  # False if the aim is past the activation already, as a portfolio's is

    def activated_kw(self, start_s: int) -> float:
        """Return the mean that is ordered from `start_s` to the end of its five-minute period."""
        end_s = floor_s(start_s, SLOT_S) + SLOT_S
        ordered_kws = sum(
            each.direction.sign * each.power_kw * (min(each.end_s, end_s) - max(each.start_s, start_s))
            for each in self.activations
            if each.start_s < end_s and each.end_s > start_s
        )
        return round(ordered_kws / (end_s - start_s), 6)  # a steady one must compare equal at every second

    def _changes_within(self, slot_s: int) -> bool:
        edges_s = (edge_s for each in self.activations for edge_s in (each.start_s, each.end_s))
        return any(slot_s < edge_s < slot_s + SLOT_S for edge_s in edges_s)

    def power_kw(self, start_s: int, used_kw: Callable[[int], float], *, in_full: bool = False) -> float:
        """Return the power for the period from `start_s`, with what closes the quarter-hour's energy.

        `used_kw` gives the pool's power in an earlier period, or NaN. With no reference the result is NaN.
        `in_full` makes up all of the hour's error soon, for a pool that has too little storage to wait.
        """
        slot_s, quarter_s, hour_s = (floor_s(start_s, step_s) for step_s in (SLOT_S, QUARTER_S, HOUR_S))
        activated_kw = self.activated_kw(start_s)
        quarter_error_kw = hour_error_kw = 0.0
        for earlier_s in range(hour_s, slot_s, SLOT_S):
            then_kw = self.activated_kw(earlier_s)
            error_kw = self.reference_kw.at(earlier_s) + then_kw - used_kw(earlier_s)
            # What an activation fell short by is not made up after it, nor an earlier error during it.
            if math.isnan(error_kw) or bool(then_kw) != bool(activated_kw):
                continue
            # A period that was decided anew midway is estimated as if it had been so throughout.
            if self._changes_within(earlier_s):
                continue
            if earlier_s >= quarter_s:
                quarter_error_kw += error_kw
            elif not activated_kw:
                hour_error_kw += error_kw
        if in_full and not activated_kw:
            periods = min(_CLOSING_PERIODS, (hour_s + HOUR_S - slot_s) // SLOT_S)
            return self.reference_kw.at(start_s) + (quarter_error_kw + hour_error_kw) / periods
        # Readings come too late to close a quarter-hour exactly; the rest of its hour makes up what is left.
        closing_kw = _QUARTER_GAIN * quarter_error_kw * SLOT_S / (quarter_s + QUARTER_S - slot_s)
        closing_kw += _HOUR_GAIN * hour_error_kw * SLOT_S / (hour_s + HOUR_S - quarter_s)
        return self.reference_kw.at(start_s) + activated_kw + closing_kw
