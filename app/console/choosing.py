"""Which pool a page is about."""

from typing import Any

from app.console.guard import Visit
from app.service.enrolment import pools

_LISTED = 200


def choose_pool(visit: Visit, pool_id: str) -> dict[str, Any]:
    """Return the pool named, or else the first that is in service, and those to switch to."""
    listed = pools.page(visit.service, visit.caller, after="", limit=_LISTED)
    if pool_id:
        pool = pools.read(visit.service, visit.caller, pool_id)
        return {"pool": pool, "pools": listed if pool.id in {each.id for each in listed} else [pool, *listed]}
    return {"pool": min(listed, key=lambda each: each.retired_s is not None, default=None), "pools": listed}
