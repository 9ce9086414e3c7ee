"""What a pool plans, does and costs."""

from typing import Annotated

from fastapi import Query

from app.api.guard import BrpCaller, OperatorCaller, Served, guarded_router
from app.api.schemas.common import Day, Items, series_rows
from app.api.schemas.plans import ForecastRowOut, ModelOut, PlanOut, SettlementOut, StatusOut
from app.service import ledger, overview

router = guarded_router("plans and settlement")


@router.get("/pools/{pool}/plan")
def get_plan(pool: str, caller: BrpCaller, service: Served, day: Day | None = None) -> PlanOut:
    """Read every quarter-hour of a delivery day, in the zone's local time. The default is today."""
    plan = overview.plan(service, caller, pool, day)
    rows = series_rows(plan.power_kw, only_known=False)
    return PlanOut.model_validate({"items": rows, "order_state": plan.order_state})


@router.get("/pools/{pool}/price-forecast")
def get_pool_forecast(pool: str, caller: OperatorCaller, service: Served) -> Items[ForecastRowOut]:
    """Read the prices that the pool plans on, for the next three days."""
    rows = series_rows(overview.price_forecast(service, caller, pool), only_known=False)
    return Items[ForecastRowOut].model_validate({"items": rows})


@router.get("/pools/{pool}/settlement")
def get_settlement(
    pool: str,
    from_day: Annotated[Day, Query(alias="from", examples=["2024-01-01"])],
    to_day: Annotated[Day, Query(alias="to", examples=["2024-02-01"], description="Exclusive.")],
    caller: BrpCaller,
    service: Served,
) -> SettlementOut:
    """Sum the ledger over delivery days."""
    return SettlementOut.of(ledger.statement(service, caller, pool, from_day, to_day))


@router.get("/pools/{pool}/model")
def get_model(pool: str, caller: OperatorCaller, service: Served) -> ModelOut:
    """Read the model in use and the recent fits."""
    return ModelOut.of(overview.models(service, caller, pool))


@router.get("/pools/{pool}/status")
def get_status(pool: str, caller: OperatorCaller, service: Served) -> StatusOut:
    """Read what the pool is doing now."""
    return StatusOut.of(overview.status(service, caller, pool))
