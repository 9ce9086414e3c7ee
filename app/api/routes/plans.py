"""What a pool plans, does and costs."""

from typing import Annotated

from fastapi import Query

from app.api.guard import BrpCaller, OperatorCaller, Served, guarded_router
from app.api.schemas.common import Day, Items, series_rows
from app.api.schemas.plans import ModelOut, PlanRowOut, SettlementOut, StatusOut
from app.service import ledger, overview

router = guarded_router("plans and settlement")


@router.get("/pools/{pool}/plan")
def get_plan(pool: str, caller: BrpCaller, service: Served, day: Day | None = None) -> Items[PlanRowOut]:
    """Read every quarter-hour of a delivery day, in the zone's local time. The default is today."""
    plan = overview.plan(service, caller, pool, day)
    return Items[PlanRowOut].model_validate({"items": series_rows(plan, only_known=False)})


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
