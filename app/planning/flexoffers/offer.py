"""The offer that simulated runs give at a confidence, and what it says of a schedule."""

from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from app.core.arrays import Floats
from app.core.filters import first_order
from app.planning.flexoffers.bounds import Bounds
from app.planning.flexoffers.strategies import Runs

SLICES = 96
DECIMALS = 3  # of a kWh
_SLICE_SLACK_KWH, _SUM_SLACK_KWH = 0.002, 0.05  # for a schedule that was rounded to DECIMALS
_LEAST_STDEV_KWH = 1e-3


@dataclass(frozen=True)
class Offer:
    """Limits on electric energy. Each has a lower and an upper row, and a column a quarter-hour.

    They have no columns if no energy is feasible at the offer's confidence.
    """

    least_kwh: tuple[float, float]  # the mean and the standard deviation of that bound, over the whole day
    most_kwh: tuple[float, float]
    retention: float  # the share of stored heat that is left a quarter-hour later
    slices_kwh: Floats
    sums_kwh: Floats  # from the start to the end of each slice
    ramp_kwh: float | None = None  # the largest change from one slice to the next

    @property
    def is_empty(self) -> bool:
        return self.sums_kwh.size == 0

    @property
    def bounds(self) -> Bounds:
        return Bounds(NormalDist(*self.least_kwh), NormalDist(*self.most_kwh))

    @property
    def edges_kwh(self) -> Floats:
        """The schedules that use the least and the most."""
        return np.diff(self.sums_kwh, prepend=0.0)

    @property
    def stored_kwh(self) -> Floats:
        """Limits on the sum as it leaks away.

        Plain sums would let a schedule buy its heat early, lose some of it, and leave the house cold.
        """
        return np.sort(self._leaked_kwh(self.edges_kwh), axis=0).round(DECIMALS)

    def _leaked_kwh(self, slices_kwh: Floats) -> Floats:
        return first_order(slices_kwh.T, self.retention).T

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in asdict(self).items()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        arrays: dict[str, Any] = {name: np.array(stored[name]) for name in ("slices_kwh", "sums_kwh")}
        return cls(**stored | arrays)

    def fault_of(self, schedule_kwh: Floats) -> tuple[int, str] | None:
        """Return the first slice in which a schedule leaves the offer, and how."""
        steps_kwh = np.abs(np.diff(schedule_kwh, prepend=schedule_kwh[0]))
        ramps_kwh = np.outer([-1, 1], np.full(SLICES, self.ramp_kwh or np.inf))
        checks = (
            ("its energy", schedule_kwh, self.slices_kwh, _SLICE_SLACK_KWH),
            ("the energy up to its end", np.cumsum(schedule_kwh), self.sums_kwh, _SUM_SLACK_KWH),
            ("the energy still stored", self._leaked_kwh(schedule_kwh), self.stored_kwh, _SUM_SLACK_KWH),
            ("the change from the slice before", steps_kwh, ramps_kwh, _SLICE_SLACK_KWH),
        )
        for at in range(SLICES):
            for what, values_kwh, limits_kwh, slack_kwh in checks:
                kwh, (lower_kwh, upper_kwh) = values_kwh[at], limits_kwh[:, at]
                if kwh < lower_kwh - slack_kwh:
                    return at, f"{what} is {kwh:.3f} kWh, under the offer's least of {lower_kwh:.3f} kWh"
                if kwh > upper_kwh + slack_kwh:
                    return at, f"{what} is {kwh:.3f} kWh, over the offer's most of {upper_kwh:.3f} kWh"
        return None

    def success_of(self, schedule_kwh: Floats) -> float:
        """Return the success function for a schedule's own shape: an early kWh counts for less."""
        as_least_kwh, as_most_kwh = (self.sums_kwh + self._leaked_kwh(schedule_kwh - self.edges_kwh))[:, -1]
        return max(self.bounds.least.cdf(as_least_kwh) - self.bounds.most.cdf(as_most_kwh), 0.0)


def cut(runs: Runs, confidence: float, *, retention: float, standing_kwh: Floats, cap_kwh: float) -> Offer:
    """Return the offer at this confidence. A slice allows for `standing_kwh`, and keeps under the cap."""
    by_run_kwh = [_under_cap(np.cumsum(kwh, axis=1), cap_kwh) for kwh in (runs.least_kwh, runs.most_kwh)]
    means_kwh, stdevs_kwh = np.mean(by_run_kwh, axis=1), np.std(by_run_kwh, axis=1).clip(_LEAST_STDEV_KWH)
    least, most = zip(means_kwh[:, -1].tolist(), stdevs_kwh[:, -1].tolist(), strict=True)
    # A binding cap delays heat, but does not reduce the energy that the houses need.
    least = float(runs.least_kwh.sum(axis=1).mean()), max(float(runs.least_kwh.sum(axis=1).std()), least[1])
    interval_kwh = Bounds(NormalDist(*least), NormalDist(*most)).interval_kwh(confidence)
    if interval_kwh is None:
        return Offer(least, most, retention, np.empty((2, 0)), np.empty((2, 0)))

    # All day long, a limit lies as many standard deviations inside its bound as it does at the end.
    ends_kwh = np.array(interval_kwh).clip(0)[:, None]
    inside = (ends_kwh - means_kwh[:, -1:]) / stdevs_kwh[:, -1:]
    lower_kwh, upper_kwh = (means_kwh + inside * stdevs_kwh).clip(0, ends_kwh)
    # Where they cross, as they may in the first slices, the middle is the best that can be asked.
    middle_kwh = (lower_kwh + upper_kwh) / 2
    sums_kwh = np.array([np.minimum(lower_kwh, middle_kwh), np.maximum(upper_kwh, middle_kwh)])
    sums_kwh = _under_cap(np.maximum.accumulate(sums_kwh, axis=1), cap_kwh).round(DECIMALS)
    edges_kwh = np.diff(sums_kwh, prepend=0.0)
    max_power_kwh = np.quantile(runs.max_power_kwh, 1 - confidence, axis=0).clip(max=cap_kwh)
    slices_kwh = (
        np.minimum(edges_kwh.min(axis=0), standing_kwh),
        np.maximum(edges_kwh.max(axis=0), max_power_kwh),
    )
    return Offer(least, most, retention, np.round(slices_kwh, DECIMALS), sums_kwh)


def _under_cap(sums_kwh: Floats, cap_kwh: float) -> Floats:
    """Return the rows' running sums with what is over the cap put off to later slices."""
    most_kwh = cap_kwh * np.arange(1, sums_kwh.shape[1] + 1)
    return most_kwh + np.minimum.accumulate((sums_kwh - most_kwh).clip(max=0.0), axis=1)
