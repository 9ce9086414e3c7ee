"""What a pool plans, does and costs."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Annotated

from fastapi import Query, Response

from app.api.csv_reply import ALSO_CSV, WantsCsv
from app.api.exports import series_csv
from app.api.guard import BrpCaller, OperatorCaller, Served, guarded_router
from app.api.schemas.common import Day, Items, series_rows
from app.api.schemas.plans import ForecastRowOut, ModelOut, PlanOut, SettlementOut, StatusOut
from app.core.errors import InvalidInputError
from app.service.enrolment import pools
from app.service.settlement import ledger
from app.service.views import pool_status

router = guarded_router("plans and settlement")


@router.get("/pools/{pool}/plan", response_model=PlanOut, responses=ALSO_CSV)
def get_plan(
    pool: str,
    caller: BrpCaller,
    service: Served,
    wants_csv: WantsCsv,
    day: Day | None = None,
    from_day: Annotated[Day | None, Query(alias="from", description="With `to`, in place of `day`.")] = None,
    to_day: Annotated[Day | None, Query(alias="to", description="Exclusive.")] = None,
) -> PlanOut | Response:
    """Read every quarter-hour of a delivery day, in the zone's local time. The default is today."""
    if day and (from_day not in (None, day) or (to_day and (to_day - day).days != 1)):
        raise InvalidInputError("from: give either day, or both from and to; these differ", field="from")
    if (from_day or to_day) and not day:
        if not (from_day and to_day):
            raise InvalidInputError("from: give either day, or both from and to", field="from")
        ledger.days_s(service, pools.read(service, caller, pool).zone, from_day, to_day)
        plans = (pool_status.plan(service, caller, pool, each).power_kw for each in _days(from_day, to_day))
        if wants_csv:
            return series_csv(f"{pool}-plan-{from_day}", plans)
        rows = [row for power_kw in plans for row in series_rows(power_kw, only_known=False)]
        return PlanOut.model_validate({"items": rows, "order_state": None})
    plan = pool_status.plan(service, caller, pool, day)
    if wants_csv:
        return series_csv(f"{pool}-plan-{day}" if day else f"{pool}-plan", [plan.power_kw])
    rows = series_rows(plan.power_kw, only_known=False)
    return PlanOut.model_validate({"items": rows, "order_state": plan.order_state})


def _days(from_day: date, to_day: date) -> Iterator[date]:
    return (from_day + timedelta(days) for days in range((to_day - from_day).days))


@router.get("/pools/{pool}/price-forecast")
def get_pool_forecast(pool: str, caller: OperatorCaller, service: Served) -> Items[ForecastRowOut]:
    """Read the prices that the pool plans on, for the next three days."""
    rows = series_rows(pool_status.price_forecast(service, caller, pool), only_known=False)
    return Items[ForecastRowOut].model_validate({"items": rows})


@router.get("/pools/{pool}/settlement", response_model=SettlementOut, responses=ALSO_CSV)
def get_settlement(
    pool: str,
    from_day: Annotated[Day, Query(alias="from", examples=["2024-01-01"])],
    to_day: Annotated[Day, Query(alias="to", examples=["2024-02-01"], description="Exclusive.")],
    caller: BrpCaller,
    service: Served,
    wants_csv: WantsCsv,
) -> SettlementOut | Response:
    """Sum the ledger over delivery days. As CSV it has a row a quarter-hour instead."""
    if wants_csv:
        rows = ledger.intervals(service, caller, pool, from_day, to_day)
        return series_csv(f"{pool}-settlement-{from_day}", [rows])
    return SettlementOut.of(ledger.statement(service, caller, pool, from_day, to_day))


@router.get("/pools/{pool}/model")
def get_model(pool: str, caller: OperatorCaller, service: Served) -> ModelOut:
    """Read the model in use and the recent fits."""
    return ModelOut.of(pool_status.models(service, caller, pool))


@router.get("/pools/{pool}/status")
def get_status(pool: str, caller: OperatorCaller, service: Served) -> StatusOut:
    """Read what the pool is doing now."""
    return StatusOut.of(pool_status.status(service, caller, pool))
