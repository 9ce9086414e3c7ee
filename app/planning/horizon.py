"""The time steps of a plan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_H, QUARTER_S

DETAILED_H = 39  # from before the gate to the end of a 25-hour day, in a zone an hour behind the auction
_TAIL_STEPS, _TAIL_STEP_H = 11, 3  # to three days in all, so that the plan's end does not empty the houses


@dataclass(frozen=True)
class Horizon:
    """Steps from `start_s`: fine ones to the end of tomorrow, then coarse ones, three days in all."""

    start_s: int
    quarters: Ints  # in each step

    @property
    def end_s(self) -> int:
        return self.start_s + int(self.quarters.sum()) * QUARTER_S

    @property
    def step_h(self) -> Floats:
        return self.quarters.astype(np.float64) * QUARTER_H

    @cached_property
    def starts_s(self) -> Ints:
        return self.start_s + (np.cumsum(self.quarters) - self.quarters) * QUARTER_S

    def steps_touching(self, start_s: int, end_s: int) -> Bools:
        return (self.starts_s < end_s) & (self.starts_s + self.quarters * QUARTER_S > start_s)

    def mean_of(self, series: Series) -> Floats:
        return self.mean(series.window(self.start_s, self.end_s))

    def mean(self, by_quarter: Floats) -> Floats:
        return np.add.reduceat(by_quarter, np.cumsum(self.quarters) - self.quarters) / self.quarters

    def series(self, by_step: Floats) -> Series:
        return Series(self.start_s, np.repeat(by_step, self.quarters))


def horizon_from(start_s: int, *, by_quarter: bool) -> Horizon:
    if by_quarter:
        detailed = [1] * (4 * DETAILED_H)
    else:
        detailed = [4 - start_s % HOUR_S // QUARTER_S] + [4] * (DETAILED_H - 1)
    return Horizon(start_s, np.array(detailed + [4 * _TAIL_STEP_H] * _TAIL_STEPS))
