"""Equal comfort: the tests that a run must pass for its saving to count."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.backtest.report.ledger import Ledger, mean_where, percent
from app.backtest.results import Trace
from app.core.arrays import Bools
from app.kinds.registry import KINDS

MIN_RUN_DIFFERENCE_K = -0.1
MIN_MONTH_DIFFERENCE_K = -0.3
MAX_DISCOMFORT_RISE_KH = 0.1
MAX_STARTS_RISE_PERCENT = 25.0
MAX_SHORTFALL_RISE_POINTS = 0.1  # of the heat asked for, and of the hot water drawn


@dataclass(frozen=True)
class ComfortTest:
    """A figure, controlled minus baseline, and its limit. With nothing to measure the figure is None."""

    figure: float | None
    must_be: Literal["at least", "at most"]
    limit: float
    holds: bool


@dataclass(frozen=True)
class EqualComfort:
    tests: dict[str, ComfortTest]

    @property
    def holds(self) -> bool:
        return all(test.holds for test in self.tests.values())


def judges_delivery(ledger: Ledger) -> bool:
    """Tell whether comfort also means the heat and the hot water that the tanks delivered."""
    return KINDS[ledger.kind].stores_in_tanks


def indoor_difference_k(ledger: Ledger, trace: Trace, quarters: Bools) -> float | None:
    """Return how much warmer than the baseline the houses were, on those days that need heat."""
    return mean_where(trace.indoor_c - ledger.runs.baseline.indoor_c, quarters & ledger.needs_heat)


def judge_members(ledger: Ledger, trace: Trace) -> dict[str, EqualComfort]:
    """Hold each kind of a mixed fleet to the tests that it would face alone."""
    return {kind: judge_comfort(ledger.of_member(kind), own.trace) for kind, own in trace.members.items()}


def _margin(test: ComfortTest) -> tuple[bool, float]:
    sign = 1 if test.must_be == "at least" else -1
    return test.holds, np.inf if test.figure is None else sign * (test.figure - test.limit)


def judge_comfort(ledger: Ledger, trace: Trace) -> EqualComfort:
    """Test for equal comfort. A mixed fleet takes its worst kind in each test, so no mean hides one."""
    if members := [own.tests for own in judge_members(ledger, trace).values()]:
        names = dict.fromkeys(name for tests in members for name in tests)
        return EqualComfort(
            {name: min((own[name] for own in members if name in own), key=_margin) for name in names}
        )
    baseline = ledger.runs.baseline
    monthly_k = [indoor_difference_k(ledger, trace, month) for month in ledger.months().values()]
    discomfort_rise_kh = float(np.sum(trace.discomfort_kh - baseline.discomfort_kh))
    starts_rise = float(np.sum(trace.starts - baseline.starts))
    starts = _at_most(percent(starts_rise, baseline.starts.sum()), MAX_STARTS_RISE_PERCENT)
    if starts.figure is None and starts_rise > 0:
        starts = ComfortTest(None, starts.must_be, starts.limit, holds=False)
    run_k = indoor_difference_k(ledger, trace, ledger.needs_heat)
    worst_month_k = min((k for k in monthly_k if k is not None), default=None)
    daily_rise_kh = discomfort_rise_kh / (ledger.devices * ledger.days) if ledger.has_rooms else None
    tests = {
        "indoor_difference_k": _at_least(run_k, MIN_RUN_DIFFERENCE_K),
        "worst_month_indoor_difference_k": _at_least(worst_month_k, MIN_MONTH_DIFFERENCE_K),
        "discomfort_rise_kh_per_device_day": _at_most(daily_rise_kh, MAX_DISCOMFORT_RISE_KH),
        "starts_rise_percent": starts,
    }
    if judges_delivery(ledger):
        tests["unmet_heat_rise_points"] = _no_greater_share(
            unmet_heat_percent(trace), unmet_heat_percent(baseline)
        )
        tests["cold_water_rise_points"] = _no_greater_share(
            cold_water_percent(trace), cold_water_percent(baseline)
        )
    return EqualComfort(tests)


def unmet_heat_percent(trace: Trace) -> float | None:
    return percent(trace.unmet_heat_kwh.sum(), trace.heat_kwh.sum())


def cold_water_percent(trace: Trace) -> float | None:
    return percent(trace.cold_water_l.sum(), trace.hot_water_l.sum())


def _no_greater_share(own_percent: float | None, baseline_percent: float | None) -> ComfortTest:
    rise_points = None if own_percent is None else own_percent - (baseline_percent or 0.0)
    return _at_most(rise_points, MAX_SHORTFALL_RISE_POINTS)


def _at_least(figure: float | None, limit: float) -> ComfortTest:
    return ComfortTest(figure, "at least", limit, holds=figure is None or round(figure, 9) >= limit)


def _at_most(figure: float | None, limit: float) -> ComfortTest:
    return ComfortTest(figure, "at most", limit, holds=figure is None or round(figure, 9) <= limit)
