"""Cost by day and by month."""

from datetime import date, timedelta
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response

from app.api.csv_reply import csv_reply, number_cells
from app.charts.geometry import Layer
from app.console.choosing import choose_pool
from app.console.guard import SignedIn, Visit
from app.console.plots import Plot, category_axis, plot
from app.console.rendering import render
from app.market import calendar
from app.service.enrolment import pools
from app.service.settlement import money
from app.service.settlement.money import Costs, Period
from app.store.pools import PoolRecord

Month = Annotated[str, Query(pattern=r"^$|^(19[7-9]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])$")]

_MONTHS = 12
_COLUMNS = {
    **{name: name for name in ("energy_mwh", *money.COST_PARTS, "cost_eur")},
    "estimated_baseline_eur": "baseline_eur",
    "estimated_saving_eur": "saving_eur",
    **{name: name for name in ("settled_intervals", "estimated_intervals")},
}

router = APIRouter()


@router.get("/money")
def show(visit: SignedIn, pool: str = "", month: Month = "") -> Response:
    chosen = choose_pool(visit, pool)
    if chosen["pool"] is None:
        return render(visit.request, "money", **chosen)
    first = _first_day(visit, chosen["pool"], month)
    days, months = (_costs(visit, chosen["pool"], first, by) for by in (Period.DAY, Period.MONTH))
    return render(
        visit.request,
        "money",
        first=first,
        earlier=_months_on(first, -1),
        later=_months_on(first, 1) if first < _first_day(visit, chosen["pool"], "") else None,
        days=days,
        months=months,
        plot=_plot(days),
        **chosen,
    )


@router.get("/money.csv")
def export(visit: SignedIn, pool: str, month: Month = "", by: Period = Period.DAY) -> Response:
    record = pools.read(visit.service, visit.caller, pool)
    first = _first_day(visit, record, month)
    rows = _costs(visit, record, first, by).rows
    table = np.array([[getattr(row, name) for row in rows] for name in _COLUMNS.values()], float).round(6)
    starts = [row.start.isoformat()[: 10 if by is Period.DAY else 7] for row in rows]
    name = f"{pool}-cost-by-{by}-{first:%Y-%m}"
    return csv_reply(name, [by.value, *_COLUMNS], [[starts, *map(number_cells, table)]])


def _first_day(visit: Visit, pool: PoolRecord, month: str) -> date:
    return (
        date.fromisoformat(f"{month}-01") if month else calendar.day_of(pool.zone, visit.now_s).replace(day=1)
    )


def _months_on(first: date, months: int) -> date:
    return (first + timedelta(days=15 + 30.4 * months)).replace(day=1)


def _costs(visit: Visit, pool: PoolRecord, first: date, by: Period) -> Costs:
    """Return a month's days, or the months that end with it, as far as the limit on a range allows."""
    months = 1 if by is Period.DAY else min(_MONTHS, max(visit.service.config.max_range_days // 31, 1))
    return money.costs(
        visit.service, visit.caller, pool.id, _months_on(first, 1 - months), _months_on(first, 1), by
    )


def _plot(days: Costs) -> Plot:
    cost_eur = np.array([row.cost_eur if row.energy_mwh or row.cost_eur else np.nan for row in days.rows])
    layers = [
        Layer("Cost", "saving", cost_eur, "bars"),
        Layer(
            "Baseline (an estimate)",
            "bound",
            np.array([row.baseline_eur for row in days.rows], float),
            "bars",
        ),
    ]
    axis = category_axis([str(row.start.day) for row in days.rows], most=31)
    return plot("Cost by day, EUR", layers, axis, [f"{row.start:%a %d %b}" for row in days.rows], 2)
