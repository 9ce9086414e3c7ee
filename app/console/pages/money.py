"""Cost by day and by month."""

from datetime import date, timedelta
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response

from app.api import query
from app.api.money_csv import costs_csv
from app.charts.geometry import Layer
from app.console.choosing import choose_pool
from app.console.guard import SignedIn, Visit
from app.console.plots import Plot, category_axis, plot
from app.console.rendering import render
from app.market import calendar
from app.market.settlement import ASSUMED_IMBALANCE_SHARE
from app.service.enrolment import pools
from app.service.settlement import money
from app.service.settlement.money import Caveat, Costs, Period, Sums
from app.store.pools import PoolRecord

Month = Annotated[str, Query(pattern=r"^$|^(19[7-9]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])$")]

_MONTHS = 12
_HALF_CENT_EUR = 0.005
_CAVEATS = {
    Caveat.PENDING: ("Not over", "have not ended, or wait for the next settlement."),
    Caveat.MISSING_PRICE: (
        "No price",
        "have no day-ahead price. Their cost is left out until it is uploaded.",
    ),
    Caveat.MISSING_MEASUREMENT: ("No readings", "have no reading at all. Only their trades are counted."),
    Caveat.EXTRAPOLATED: (
        "Partly estimated",
        "lack some homes' readings. Those homes count as drawing like the others, until their readings come.",
    ),
    Caveat.LEFT_OUT: (
        "Homes left out",
        "count nothing for homes that have never reported, or not for a day.",
    ),
    Caveat.ASSUMED_IMBALANCE: (
        "Imbalance price assumed",
        f"have no published imbalance price, so a deviation costs {100 * ASSUMED_IMBALANCE_SHARE:g} % of the "
        "day-ahead price. A pool can run so for good. If the prices come, the cost is settled again.",
    ),
    Caveat.ASSUMED_REGULATING: (
        "Regulating price assumed",
        "have an activation but no published price for it, so it counts at the imbalance price, or else the "
        "day-ahead price. The cost can change much when regulating prices come.",
    ),
    Caveat.MISSING_BASELINE: ("No baseline", "have a cost but no estimate, so the saving leaves them out."),
    Caveat.BEFORE_START: ("Before the start", "lie before the pool had devices, so others paid for them."),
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
        listed=_listed,
        is_partial=_is_partial,
        caveats=_CAVEATS,
        plot=_plot(days),
        **chosen,
    )


@router.get("/money.csv")
def export(visit: SignedIn, pool: str, month: Month = "", by: Period = Period.DAY) -> Response:
    query.check_of(visit.request.scope["route"])(visit.request)
    record = pools.read(visit.service, visit.caller, pool)
    first = _first_day(visit, record, month)
    name, start_format = f"{pool}-cost-by-{by}-{first:%Y-%m}", "%Y-%m-%d" if by is Period.DAY else "%Y-%m"
    return costs_csv(name, _costs(visit, record, first, by), by.value, start_format)


def _listed(costs: Costs) -> list[Sums]:
    """Return the periods that have a figure or should have one, newest first."""

    def is_listed(row: Sums) -> bool:
        has_figure = row.known("energy_mwh") is not None or row.known("cost_eur") is not None
        return has_figure or Caveat.MISSING_MEASUREMENT in row.caveats

    return [row for row in reversed(costs.rows) if is_listed(row)]


def _is_partial(sums: Sums) -> bool:
    """Tell whether the saving was reckoned against less than the whole cost."""
    return (
        sums.compared_cost_eur is not None and abs(sums.compared_cost_eur - sums.cost_eur) >= _HALF_CENT_EUR
    )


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
    cost_eur = np.array([row.known("cost_eur") for row in days.rows], float)
    layers = [
        Layer("Cost", "saving", cost_eur, "bars"),
        Layer(
            "Baseline (an estimate)",
            "bound",
            np.array([None if _is_partial(row) else row.baseline_eur for row in days.rows], float),
            "bars",
        ),
    ]
    axis = category_axis([str(row.start.day) for row in days.rows], most=31)
    return plot("Cost by day, EUR", layers, axis, [f"{row.start:%a %d %b}" for row in days.rows], 2)
