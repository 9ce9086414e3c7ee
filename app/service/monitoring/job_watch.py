"""Puts a job's pool, name and slot on all that it logs, and counts its run."""

import functools
import logging
from collections.abc import Callable
from typing import Concatenate, ParamSpec

from app.core.timegrid import format_time
from app.service.monitoring import logs
from app.service.runtime.context import Service
from app.store.runs import RunRecord, Slot

log = logging.getLogger(__name__)

P = ParamSpec("P")
Runner = Callable[Concatenate[Service, Slot, P], RunRecord | None]


def watched(run_job: Runner[P]) -> Runner[P]:
    @functools.wraps(run_job)
    def run_watched(service: Service, slot: Slot, /, *args: P.args, **options: P.kwargs) -> RunRecord | None:
        shown_slot = None if slot.slot_s is None else format_time(slot.slot_s)
        fields = {"pool": slot.pool_id, "job": slot.job, "slot": shown_slot}
        token = logs.context.set({**logs.context.get(), **fields})
        try:
            if run := run_job(service, slot, *args, **options):
                service.meters.count_job(run.job, run.duration_s, run.error is not None)
                outcome = {"duration_s": round(run.duration_s, 3), "alerts": len(run.alerts)}
                log.info("The job %s", "failed" if run.error else "succeeded", extra={"fields": outcome})
            return run
        finally:
            logs.context.reset(token)

    return run_watched
