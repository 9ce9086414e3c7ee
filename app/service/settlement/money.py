"""Cost by day and month, and the saving against an estimate of what no control would have cost."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.timegrid import DAY_S, QUARTER_S
from app.kinds.kind import EstimateError
from app.kinds.registry import KINDS
from app.market import calendar
from app.market.settlement import MWH_PER_KW_QUARTER
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.settlement import ledger
from app.service.settlement.ledger import COST_PARTS
from app.store import series


class Period(StrEnum):
    DAY = "day"
    MONTH = "month"


@dataclass(frozen=True)
class Sums:
    start: date
    energy_mwh: float
    day_ahead_eur: float
    imbalance_eur: float
    regulating_eur: float
    tariff_eur: float
    cost_eur: float
    # Both are estimates, and cover only the `estimated_intervals`. None if there are none.
    baseline_eur: float | None
    saving_eur: float | None
    settled_intervals: int  # quarter-hours with all four parts
    estimated_intervals: int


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
        rows = {name: each.values for name, each in series.ledger.read(db, pool_id, start_s, end_s).items()}
        baseline_kw = series.baselines.read(db, pool_id, start_s, end_s)["baseline_kw"].values
        baseline_kw[ledger.is_history(db, pool_id, start_s, rows)] = np.nan
    rows["baseline_eur"] = baseline_kw * MWH_PER_KW_QUARTER * (rows["spot_eur_mwh"] + rows["tariff_eur_mwh"])
    quarters = np.arange(len(baseline_kw))
    if len(quarters) == 0:
        return Costs([], _sums(from_day, rows, quarters), KINDS[pool.kind].estimate_error)
    days = (calendar.local_s(pool.zone, start_s + quarters * QUARTER_S) // DAY_S).astype("datetime64[D]")
    starts, firsts = np.unique(
        days.astype("datetime64[M]") if by == Period.MONTH else days, return_index=True
    )
    periods = zip(starts.tolist(), np.split(quarters, firsts[1:]), strict=True)
    sums = [_sums(start, rows, own) for start, own in periods]
    return Costs(sums, _sums(from_day, rows, quarters), KINDS[pool.kind].estimate_error)


def _sums(start: date, rows: dict[str, Floats], quarters: Ints) -> Sums:
    parts_eur = np.array([rows[part][quarters] for part in COST_PARTS])
    whole_eur, baseline_eur = parts_eur.sum(axis=0), rows["baseline_eur"][quarters]
    both = ~np.isnan(whole_eur + baseline_eur)
    return Sums(
        start=start,
        energy_mwh=float(np.nansum(rows["energy_mwh"][quarters])),
        **dict(zip(COST_PARTS, np.nansum(parts_eur, axis=1).tolist(), strict=True)),
        cost_eur=float(np.nansum(parts_eur)),
        baseline_eur=float(baseline_eur[both].sum()) if both.any() else None,
        saving_eur=float((baseline_eur - whole_eur)[both].sum()) if both.any() else None,
        settled_intervals=int((~np.isnan(whole_eur)).sum()),
        estimated_intervals=int(both.sum()),
    )
