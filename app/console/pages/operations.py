"""How the service itself is doing: jobs, feeds, models, keys and the audit log."""

from typing import Literal, get_args

from fastapi import APIRouter, Response

from app.api.paging import AfterRow
from app.api.schemas.jobs import JobName
from app.console.choosing import choose_pool
from app.console.guard import SignedIn
from app.console.rendering import render
from app.service.access import audit, keys
from app.service.feeds import status
from app.service.jobs import runner
from app.service.views import stored_series

_ROWS, _FITS = 10, 7

router = APIRouter()


@router.get("/operations")
def show(
    visit: SignedIn,
    pool: str = "",
    job: JobName | Literal["", "failed"] = "",
    runs: AfterRow = 0,
    keys_after: AfterRow = 0,
    entries: AfterRow = 0,
) -> Response:
    """`runs`, `keys_after` and `entries` say where each list goes on from."""
    chosen, asker = choose_pool(visit, pool), (visit.service, visit.caller)
    of_pool = {}
    if record := chosen["pool"]:
        name, failed = (None, True) if job == "failed" else (job or None, None)
        in_use, fits = stored_series.fitted(*asker, record.id, _FITS)
        found = runner.page(*asker, record.id, job=name, failed=failed, after=runs or None, limit=_ROWS + 1)
        feeds = [
            each
            for owner in dict.fromkeys((record.zone, record.id))
            for each in status.read(*asker, None, owner)
        ]
        of_pool = {
            "runs": found,
            "in_use": in_use,
            "fits": fits,
            "feeds": feeds,
            "stored": stored_series.stored_until_s(*asker, record.id),
        }
    return render(
        visit.request,
        "operations",
        200,
        rows=_ROWS,
        job=job,
        job_names=get_args(JobName),
        keys=keys.page(*asker, after=keys_after, limit=_ROWS + 1),
        entries=audit.page(*asker, after=entries or None, limit=_ROWS + 1),
        **of_pool,
        **chosen,
    )
