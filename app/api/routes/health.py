"""Probes for whatever supervises the service. They need no key."""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from app.api import problems
from app.api.guard import Served

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def get_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "alive"}


@router.get("/readyz", responses={503: problems.DOCUMENTED[503]})
async def get_readiness(request: Request, service: Served) -> dict[str, str]:
    """The database answers and takes writes, and the clock is trusted. If not, the 503 says why."""
    async with request.app.state.lanes.readiness.turn(None, is_minor=False):
        await run_in_threadpool(service.check_ready)
    return {"status": "ready"}
