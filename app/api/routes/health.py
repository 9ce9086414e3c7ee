"""Probes for whatever supervises the service. They need no key."""

from fastapi import APIRouter

from app.api import problems
from app.api.guard import Served

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def get_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "alive"}


@router.get("/readyz", responses={503: problems.DOCUMENTED[503]})
def get_readiness(service: Served) -> dict[str, str]:
    """The database answers."""
    service.check_ready()
    return {"status": "ready"}
