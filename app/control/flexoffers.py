"""FlexOffers, from the kinds that make them."""

from dataclasses import replace

from app.core.errors import ConflictError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.series import Series
from app.kinds.offer_request import Made, Map, Request
from app.kinds.registry import KINDS, parts


def make_offer(pool: Pool, memory: Memory, request: Request, map_groups: Map = map) -> Made:
    """Make the offer of one device or of a whole pool. `map_groups` spreads the work, and changes nothing."""
    name = pool.kind if request.device is None else pool.devices.kind[request.device] or pool.kind
    for kind, own in parts(pool, memory):
        if kind.name == name and kind.make_offer:
            if pool.members:  # the plan is not this kind's alone
                request = replace(request, lead_kw=Series())
            return kind.make_offer(pool, own, request, map_groups)
    able = " or ".join(kind.name for kind in KINDS.values() if kind.make_offer)
    raise ConflictError(f"pool: only a device or a pool of the kind {able} makes FlexOffers", field="pool")
