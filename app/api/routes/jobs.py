"""Job runs."""

from fastapi import Request

from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.paging import DEFAULT_LIMIT, AfterRow, Limit, Page, page_of
from app.api.schemas.jobs import JobName, Outcome, RunOut
from app.control.timetable import Job
from app.service.jobs import runner

router = guarded_router("jobs")


@router.get("/pools/{pool}/jobs")
def list_runs(
    pool: str,
    request: Request,
    caller: OperatorCaller,
    service: Served,
    job: JobName | None = None,
    outcome: Outcome | None = None,
    after: AfterRow = 0,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[RunOut]:
    """List a pool's job runs, newest first."""
    failed = None if outcome is None else outcome == "failed"
    records = runner.page(service, caller, pool, job=job, failed=failed, after=after or None, limit=limit + 1)
    return page_of(request, records, limit, RunOut.of, lambda last: {"after": last.id})


@router.post("/pools/{pool}/jobs/{job}")
def run_job(pool: str, job: Job, caller: OperatorCaller, service: Served) -> RunOut:
    """Run a job now, and reply with its outcome. The timetable's own run still follows.

    Before the gate, `daily` places or replaces tomorrow's order. After it, `daily` only fits the model.
    A repeat within the same five minutes that finds nothing new replies with the earlier run.
    """
    return RunOut.of(runner.run_now(service, caller, pool, job))
