"""Houses' thermal models, and devices that misbehave."""

from fastapi import Request

from app.api.device_ids import unless_a_device_ends_in
from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, AfterRow, Limit, Page, page_of
from app.api.schemas.houses import FlaggedOut, HouseModelOut
from app.api.schemas.jobs import RunOut
from app.core.flags import Flag
from app.service.jobs import flags, house_fits
from app.service.views import houses

router = guarded_router("houses")


@router.get("/devices/{device:path}/model")
@unless_a_device_ends_in("/model")
def get_house_model(device: str, caller: OperatorCaller, service: Served) -> HouseModelOut:
    """Read a house's thermal model with its uncertainty, or why it has none, and the device's flags."""
    return HouseModelOut.model_validate(houses.model(service, caller, device))


@router.get("/pools/{pool}/flags")
def list_flagged(
    pool: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    flag: Flag | None = None,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[FlaggedOut]:
    """List the devices whose behaviour has changed, in the order of enrolment."""
    records = flags.page(service, caller, pool, flag, after=after, limit=limit + 1)
    return page_of(request, records, limit, FlaggedOut.of, lambda last: {"after": last.row_id})


@router.post("/pools/{pool}/jobs/houses")
def fit_houses(pool: str, caller: OperatorCaller, service: Served) -> RunOut:
    """Fit every house now, as after an upload of history, and reply when that is done."""
    return RunOut.of(house_fits.run_now(service, caller, pool))
