"""The power that a dispatcher aims for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, floor_s
from app.core.trades import Activation

# The share of the energy error so far that is made up. Tuned on back-tests of the simulated fleet.
_QUARTER_GAIN, _HOUR_GAIN = 0.8, 0.7
_CLOSING_PERIODS = 3


@dataclass(frozen=True)
class Target:
    reference_kw: Series
    activations: Sequence[Activation]
    adds_margin: bool = True  # False if the target already includes the margin, as in a mixed pool

    def activated_kw(self, start_s: int) -> float:
        """Return the mean activated power from `start_s` to the end of its five-minute period."""
        end_s = floor_s(start_s, SLOT_S) + SLOT_S
        ordered_kws = sum(
            each.direction.sign * each.power_kw * (min(each.end_s, end_s) - max(each.start_s, start_s))
            for each in self.activations
            if each.start_s < end_s and each.end_s > start_s
        )
        return round(ordered_kws / (end_s - start_s), 6)  # rounded so that a constant power compares equal

    def _changes_within(self, slot_s: int) -> bool:
        edges_s = (edge_s for each in self.activations for edge_s in (each.start_s, each.end_s))
        return any(slot_s < edge_s < slot_s + SLOT_S for edge_s in edges_s)

    def power_kw(self, start_s: int, used_kw: Callable[[int], float], *, in_full: bool = False) -> float:
        """Return the target for the period from `start_s`, corrected for the energy error so far.

        `used_kw` gives the pool's power in an earlier period, or NaN. With no reference the result is NaN.
        `in_full` makes up all of the hour's error soon, for a pool that has too little storage to wait.
        """
        slot_s, quarter_s, hour_s = (floor_s(start_s, step_s) for step_s in (SLOT_S, QUARTER_S, HOUR_S))
        activated_kw = self.activated_kw(start_s)
        quarter_error_kw = hour_error_kw = 0.0
        for earlier_s in range(hour_s, slot_s, SLOT_S):
            then_kw = self.activated_kw(earlier_s)
            error_kw = self.reference_kw.at(earlier_s) + then_kw - used_kw(earlier_s)
            # Errors are not carried into an activation, nor out of one.
            if math.isnan(error_kw) or bool(then_kw) != bool(activated_kw):
                continue
            # Skip a period in which an activation began or ended: its estimate ignores the change.
            if self._changes_within(earlier_s):
                continue
            if earlier_s >= quarter_s:
                quarter_error_kw += error_kw
            elif not activated_kw:
                hour_error_kw += error_kw
        if in_full and not activated_kw:
            periods = min(_CLOSING_PERIODS, (hour_s + HOUR_S - slot_s) // SLOT_S)
            return self.reference_kw.at(start_s) + (quarter_error_kw + hour_error_kw) / periods
        # Readings come too late to correct a quarter-hour fully, so the rest of the hour makes up the error.
        closing_kw = _QUARTER_GAIN * quarter_error_kw * SLOT_S / (quarter_s + QUARTER_S - slot_s)
        closing_kw += _HOUR_GAIN * hour_error_kw * SLOT_S / (hour_s + HOUR_S - quarter_s)
        return self.reference_kw.at(start_s) + activated_kw + closing_kw
