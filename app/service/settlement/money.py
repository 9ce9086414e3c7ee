"""Cost by day and month, and the saving against an estimate of what no control would have cost."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import Any

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.timegrid import DAY_S, QUARTER_S
from app.kinds.kind import EstimateError
from app.kinds.registry import KINDS
from app.market import calendar
from app.market.settlement import MWH_PER_KW_QUARTER
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.settlement import ledger
from app.service.settlement.ledger import COST_PARTS, Quarters
from app.store import series

_LONGEST_DAY_INTERVALS, _WEEK_INTERVALS = 100, 7 * 96
_LEAST_BASELINE_EUR = 0.01


class Period(StrEnum):
    DAY = "day"
    MONTH = "month"


class Caveat(StrEnum):
    """Why a quarter-hour's figures are missing, or are not all measured and published."""

    PENDING = "pending"
    MISSING_PRICE = "missing_price"
    MISSING_MEASUREMENT = "missing_measurement"
    EXTRAPOLATED = "extrapolated"
    LEFT_OUT = "left_out"
    ASSUMED_IMBALANCE = "assumed_imbalance"  # a stand-in took the place of the published price
    ASSUMED_REGULATING = "assumed_regulating"
    MISSING_BASELINE = "missing_baseline"  # it has a cost, but no estimate to compare that with
    BEFORE_START = "before_start"


@dataclass(frozen=True)
class Sums:
    start: date
    energy_mwh: float
    day_ahead_eur: float
    imbalance_eur: float
    regulating_eur: float
    tariff_eur: float
    cost_eur: float
    # These four cover only the `estimated_intervals`. None if there are none.
    baseline_eur: float | None
    compared_cost_eur: float | None
    saving_eur: float | None  # the baseline less the compared cost
    saving_error_eur: float | None  # either way; None too if the kind's error has not been measured
    saving_percent: float | None  # of the baseline; None too where a share would mislead
    mean_price_eur_mwh: float | None  # of the quarter-hours that the pool has paid for in full
    extrapolated_mwh: float
    intervals: int
    settled_intervals: int  # quarter-hours with all four parts
    estimated_intervals: int
    complete: bool  # all are settled
    caveats: dict[Caveat, int]  # how many quarter-hours have each, if any do
    unknown: list[str]  # the sums that are 0 only because nothing is known of them

    def known(self, name: str) -> float | None:
        value: float | None = getattr(self, name)
        return None if name in self.unknown else value


@dataclass(frozen=True)
class Costs:
    rows: list[Sums]  # earliest first, one for every day or month asked for
    total: Sums
    error: EstimateError | None  # of `baseline_eur`, and so of the saving


def costs(
    service: Service, caller: Caller, pool_id: str, from_day: date, to_day: date, by: Period = Period.DAY
) -> Costs:
    """Sum the delivery days from `from_day` until before `to_day`."""
    with service.transaction() as db:
        pool = pool_for(db, caller, pool_id)
        start_s, end_s = ledger.days_s(service, pool.zone, from_day, to_day)
        books = ledger.read(db, pool, start_s, end_s)
        baseline_kw = series.baselines.read(db, pool_id, start_s, end_s)["baseline_kw"].values
    price_eur_mwh = books.rows["spot_eur_mwh"] + books.rows["tariff_eur_mwh"]
    summing = _Summing(
        books, baseline_kw * MWH_PER_KW_QUARTER * price_eur_mwh, KINDS[pool.kind].estimate_error
    )
    quarters = np.arange(len(baseline_kw))
    total = summing.of(from_day, quarters)
    if len(quarters) == 0:
        return Costs([], total, summing.error)
    days = (calendar.local_s(pool.zone, start_s + quarters * QUARTER_S) // DAY_S).astype("datetime64[D]")
    starts, firsts = np.unique(
        days.astype("datetime64[M]") if by == Period.MONTH else days, return_index=True
    )
    periods = zip(starts.tolist(), np.split(quarters, firsts[1:]), strict=True)
    return Costs([summing.of(start, own) for start, own in periods], total, summing.error)


class _Summing:
    def __init__(self, books: Quarters, baseline_eur: Floats, error: EstimateError | None) -> None:
        self._books, self._baseline_eur, self.error = books, baseline_eur, error
        self._cost_eur = np.sum([books.rows[part] for part in COST_PARTS], axis=0)
        is_own = ~books.is_before_start
        self._is_paid = books.is_whole & is_own
        self._caveats: dict[Caveat, Bools] = {
            Caveat.PENDING: books.is_pending & is_own,
            Caveat.MISSING_PRICE: books.lacks_price & is_own,
            Caveat.MISSING_MEASUREMENT: books.lacks_measurement & is_own,
            Caveat.EXTRAPOLATED: books.is_extrapolated,
            Caveat.LEFT_OUT: books.leaves_out,
            Caveat.ASSUMED_IMBALANCE: books.assumes_imbalance,
            Caveat.ASSUMED_REGULATING: books.assumes_regulating,
            Caveat.MISSING_BASELINE: self._is_paid & np.isnan(baseline_eur),
            Caveat.BEFORE_START: books.is_before_start,
        }

    def of(self, start: date, quarters: Ints) -> Sums:
        books, paid = self._books, quarters[self._is_paid[quarters]]
        compared = paid[~np.isnan(self._baseline_eur[paid])]
        amounts_eur = {part: float(np.nansum(books.rows[part][quarters])) for part in COST_PARTS}
        amounts_eur["cost_eur"] = sum(amounts_eur.values())
        energy_mwh = books.rows["energy_mwh"]
        unknown = ["energy_mwh", "extrapolated_mwh"] if np.isnan(energy_mwh[quarters]).all() else []
        unknown += [name for name, amount_eur in amounts_eur.items() if not (amount_eur or len(paid))]
        paid_mwh, settled = energy_mwh[paid].sum(), int(books.is_whole[quarters].sum())
        counts = {caveat: int(has[quarters].sum()) for caveat, has in self._caveats.items()}
        return Sums(
            start=start,
            energy_mwh=float(np.nansum(energy_mwh[quarters])),
            **amounts_eur,
            **_saving(self._baseline_eur[compared], self._cost_eur[compared], self.error),
            mean_price_eur_mwh=float(self._cost_eur[paid].sum() / paid_mwh) if paid_mwh > 0 else None,
            extrapolated_mwh=float(np.nansum(books.extrapolated_mwh[quarters])),
            intervals=len(quarters),
            settled_intervals=settled,
            estimated_intervals=len(compared),
            complete=settled == len(quarters),
            caveats={caveat: count for caveat, count in counts.items() if count},
            unknown=unknown,
        )


def _saving(baselines_eur: Floats, costs_eur: Floats, error: EstimateError | None) -> dict[str, Any]:
    """Compare the quarter-hours that have both a cost and an estimate."""
    baseline_eur, cost_eur = float(baselines_eur.sum()), float(costs_eur.sum())
    saving_eur = baseline_eur - cost_eur
    # Negative prices cancel part of the baseline's cost, but none of the error in its power.
    gross_eur = float(np.abs(baselines_eur).sum())
    has_share = baseline_eur >= max(gross_eur / 2, abs(saving_eur), _LEAST_BASELINE_EUR)
    figures = {
        "baseline_eur": baseline_eur,
        "compared_cost_eur": cost_eur,
        "saving_eur": saving_eur,
        "saving_error_eur": error and gross_eur * _error_share(error, len(costs_eur)),
        "saving_percent": 100 * saving_eur / baseline_eur if has_share else None,
    }
    return figures if len(costs_eur) else dict.fromkeys(figures)


def _error_share(error: EstimateError, intervals: int) -> float:
    """It was measured for a day and for a week. Between the two, take the worse."""
    if intervals <= _LONGEST_DAY_INTERVALS:
        return error.day_share
    return error.span_share if intervals >= _WEEK_INTERVALS else max(error.day_share, error.span_share)
