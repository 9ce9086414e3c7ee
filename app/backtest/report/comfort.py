"""Equal comfort: the four tests that a run must pass for its saving to count."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.backtest.report.ledger import Ledger, mean_where, percent
from app.backtest.results import Trace
from app.core.arrays import Bools

MIN_RUN_DIFFERENCE_K = -0.1
MIN_MONTH_DIFFERENCE_K = -0.3
MAX_DISCOMFORT_RISE_KH = 0.1
MAX_STARTS_RISE_PERCENT = 25.0


@dataclass(frozen=True)
class ComfortTest:
    """A figure, controlled minus baseline, and its limit. With nothing to measure the figure is None."""

    figure: float | None
    must_be: Literal["at least", "at most"]
    limit: float
    holds: bool


@dataclass(frozen=True)
class EqualComfort:
    holds: bool
    indoor_difference_k: ComfortTest
    worst_month_indoor_difference_k: ComfortTest
    discomfort_rise_kh_per_device_day: ComfortTest
    starts_rise_percent: ComfortTest


def indoor_difference_k(ledger: Ledger, trace: Trace, quarters: Bools) -> float | None:
    """Return how much warmer than the baseline the houses were, on those days that need heat."""
    return mean_where(trace.indoor_c - ledger.runs.baseline.indoor_c, quarters & ledger.needs_heat)


def judge_comfort(ledger: Ledger, trace: Trace) -> EqualComfort:
    baseline = ledger.runs.baseline
    monthly_k = [indoor_difference_k(ledger, trace, month) for month in ledger.months().values()]
    discomfort_rise_kh = float(np.sum(trace.discomfort_kh - baseline.discomfort_kh))
    starts_rise = float(np.sum(trace.starts - baseline.starts))
    starts = _at_most(percent(starts_rise, baseline.starts.sum()), MAX_STARTS_RISE_PERCENT)
    if starts.figure is None and starts_rise > 0:
        starts = ComfortTest(None, starts.must_be, starts.limit, holds=False)
    tests = (
        _at_least(indoor_difference_k(ledger, trace, ledger.needs_heat), MIN_RUN_DIFFERENCE_K),
        _at_least(min((k for k in monthly_k if k is not None), default=None), MIN_MONTH_DIFFERENCE_K),
        _at_most(discomfort_rise_kh / (ledger.devices * ledger.days), MAX_DISCOMFORT_RISE_KH),
        starts,
    )
    return EqualComfort(all(test.holds for test in tests), *tests)


def _at_least(figure: float | None, limit: float) -> ComfortTest:
    return ComfortTest(figure, "at least", limit, holds=figure is None or round(figure, 9) >= limit)


def _at_most(figure: float | None, limit: float) -> ComfortTest:
    return ComfortTest(figure, "at most", limit, holds=figure is None or round(figure, 9) <= limit)
