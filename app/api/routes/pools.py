"""Pools."""

from fastapi import Request, Response

from app.api.guard import BrpCaller, OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, Limit, Page, page_of
from app.api.schemas.pools import PoolChange, PoolIn, PoolOut
from app.api.schemas.regulation import BidsLeftOut
from app.service.enrolment import pools
from app.service.runtime.context import Service
from app.service.trading import bids
from app.store.pools import PoolRecord

router = guarded_router("pools")


class ChangedPoolOut(BidsLeftOut, PoolOut):
    """A pool, and what became of its bids if it can no longer deliver."""


@router.post("/pools", status_code=201, responses={200: {"model": PoolOut, "description": "It was there."}})
def post_pool(body: PoolIn, caller: OperatorCaller, service: Served, response: Response) -> PoolOut:
    """Create a pool. The same body again changes nothing; the same `id` with another is a conflict."""
    record, is_new = pools.create(service, caller, body.to_spec())
    response.status_code = 201 if is_new else 200
    return PoolOut.of(record)


@router.get("/pools")
def list_pools(
    request: Request, caller: BrpCaller, service: Served, after: str = "", limit: Limit = DEFAULT_LIMIT
) -> Page[PoolOut]:
    """List the pools that the key reaches, retired ones too."""
    records = pools.page(service, caller, after=after, limit=limit + 1)
    return page_of(request, records, limit, PoolOut.of, lambda last: {"after": last.id})


@router.get("/pools/{pool}")
def get_pool(pool: str, caller: BrpCaller, service: Served) -> PoolOut:
    """Read a pool."""
    return PoolOut.of(pools.read(service, caller, pool))


@router.patch("/pools/{pool}")
def patch_pool(pool: str, body: PoolChange, caller: OperatorCaller, service: Served) -> ChangedPoolOut:
    """Change a pool, from its next job on. Its zone and kind are fixed."""
    return _changed(service, pools.change(service, caller, pool, body.model_dump(exclude_unset=True)))


@router.delete("/pools/{pool}")
def retire_pool(pool: str, caller: OperatorCaller, service: Served) -> ChangedPoolOut:
    """Retire a pool: its jobs stop and its devices run free. Its history stays.

    Its bids are withdrawn, unless their gate has closed. The reply lists both kinds.
    """
    return _changed(service, pools.change(service, caller, pool, {"retired": True}))


def _changed(service: Service, record: PoolRecord) -> ChangedPoolOut:
    left = BidsLeftOut.fields_of(bids.left_behind(service, record.id))
    return ChangedPoolOut.of(record).model_copy(update=left)
