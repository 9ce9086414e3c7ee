"""The metrics that are read from the database at each scrape, and so are the same in every process."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from prometheus_client.core import GaugeMetricFamily
from sqlalchemy import Connection

from app.control.timetable import Job, due_slot_s
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S, ceil_s, floor_s
from app.service.feeds import catalog
from app.service.feeds.problems import problems_of
from app.service.jobs import house_fits
from app.service.jobs.snapshot import Figures
from app.service.jobs.steering import CAUSES
from app.service.runtime.context import Service
from app.service.views import pool_status
from app.store import alert_deliveries, alerts, feeds, job_statistics, pools, rollups, snapshots
from app.store.feeds import FeedState
from app.store.pools import PoolRecord

# A job is a "task", since Prometheus gives every series a label "job" of its own.
GAUGES = {
    "clock_seconds": ("The service's time, which may be the manual clock's.",),
    "devices": ("Devices in service.", "pool"),
    "silent_devices": ("Devices with no fresh reading at the last dispatch.", "pool"),
    "cold_devices": ("Devices under their comfort floor at the last dispatch.", "pool"),
    "blocked_devices": ("Devices blocked or held at the last dispatch.", "pool"),
    "flagged_devices": ("Devices flagged as misbehaving at the last dispatch.", "pool"),
    "unsteered_devices": ("Devices that could not be steered at the last dispatch.", "pool", "cause"),
    "released": ("1 while an operator lets the whole pool run free.", "pool"),
    "measured_watts": ("Mean power over the last four whole quarter-hours.", "pool"),
    "reference_watts": ("Mean planned power over the same time, with activations.", "pool"),
    "tracking_error_ratio": ("The gap between measured and planned power, as a share of the plan.", "pool"),
    "planned_ahead_seconds": ("How far the plan reaches, up to a day.", "pool"),
    "job_lateness_seconds": ("How long a job has been due without succeeding.", "pool", "task"),
    "job_failing": ("1 if a job has failed in the last day, and not succeeded since.", "pool", "task"),
    "recent_alerts": ("Alerts opened in the last hour.", "pool"),
    "open_alerts": (
        "Open alerts. The service's own have no pool.",
        "pool",
        "kind",
        "severity",
        "acknowledged",
    ),
    "brp_pending_messages": ("Messages that the BRP has yet to take.", "pool"),
    "feed_problems": ("Problems that GET /v1/feeds lists for a feed.", "kind", "owner"),
    "webhook_pending_alerts": ("Alerts that the webhook has yet to take.",),
    "webhook_wait_seconds": ("How long the oldest of them has waited.",),
}
_W_PER_KW = 1000
_LEAST_KW_A_DEVICE = 0.05  # keeps a plan near zero from making any error look huge

Sample = tuple[str, float, *tuple[str, ...]]  # the name, the value and the labels' values


def read(service: Service, db: Connection) -> list[GaugeMetricFamily]:
    families = {
        name: GaugeMetricFamily(f"heatpool_{name}", meaning, labels=labels)
        for name, (meaning, *labels) in GAUGES.items()
    }
    now_s = service.now_s(db)
    for name, value, *labels in _of_service(service, db, now_s):
        families[name].add_metric(labels, value)
    for pool in pools.running(db):
        for part in (_devices, _tracking, _work):
            for name, value, *labels in part(db, pool, now_s):
                families[name].add_metric([pool.id, *labels], value)
    return list(families.values())


def _of_service(service: Service, db: Connection, now_s: int) -> Iterator[Sample]:
    yield "clock_seconds", now_s
    counts = Counter(
        (
            each.pool_id or "",
            each.kind.value,
            each.kind.severity.value,
            str(each.acknowledged_s is not None).lower(),
        )
        for each in alerts.page(db, is_open=True)
    )
    for labels, count in counts.items():
        yield "open_alerts", count, *labels
    if service.config.alert_url is not None:
        count, waited_s = alert_deliveries.pending(db)
        yield "webhook_pending_alerts", count
        yield "webhook_wait_seconds", waited_s
    states = feeds.read_all(db)
    for feed in catalog.configured(db, service.config):
        problems = problems_of(db, service.config, feed, states.get(feed.key, FeedState()), now_s)
        yield "feed_problems", len(problems), feed.key.kind, feed.key.owner


def _devices(db: Connection, pool: PoolRecord, _now_s: int) -> Iterator[Sample]:
    yield "devices", pool.device_count
    yield "released", pool.released_s is not None
    if stored := snapshots.figures(db, pool.id):
        figures = Figures.from_json(stored[1])
        yield (
            "silent_devices",
            max(pool.device_count - figures.online - figures.causes.get("clock-wrong", 0), 0),
        )
        yield "cold_devices", figures.cold
        yield "blocked_devices", figures.blocked
        yield "flagged_devices", figures.misbehaving
        for name, cause in CAUSES.items():
            if not cause.is_steered:
                yield "unsteered_devices", figures.causes.get(name, 0), name


def _tracking(db: Connection, pool: PoolRecord, now_s: int) -> Iterator[Sample]:
    end_s = floor_s(now_s, QUARTER_S)
    start_s = end_s - HOUR_S
    reference = pool_status.planned(db, pool.id, start_s, end_s + DAY_S + QUARTER_S)["reference_kw"]
    ahead = np.append(np.isnan(reference.window(end_s, reference.end_s)), True).argmax()
    yield "planned_ahead_seconds", float(np.clip(end_s + ahead * QUARTER_S - now_s, 0, DAY_S))
    measured_kw = rollups.read(db, pool.id, start_s, end_s).measured_kw(start_s, end_s)
    both_kw = np.array([measured_kw, reference.window(start_s, end_s)])
    if (known := ~np.isnan(both_kw).any(axis=0)).any():
        mean_kw, planned_kw = both_kw[:, known].mean(axis=1).tolist()
        yield "measured_watts", mean_kw * _W_PER_KW
        yield "reference_watts", planned_kw * _W_PER_KW
        scale_kw = max(planned_kw, _LEAST_KW_A_DEVICE * pool.device_count)
        yield "tracking_error_ratio", abs(mean_kw - planned_kw) / scale_kw


def _work(db: Connection, pool: PoolRecord, now_s: int) -> Iterator[Sample]:
    own = job_statistics.of_pool(db, pool.id, alerts_since_s=now_s - HOUR_S)
    yield "recent_alerts", own.alerts
    yield "brp_pending_messages", own.pending_messages
    names = [*(job.value for job in Job), house_fits.JOB]
    for job, slot_s, is_failing in job_statistics.of_jobs(db, pool.id, names, failed_since_s=now_s - DAY_S):
        yield "job_failing", is_failing, job
        if job != house_fits.JOB:  # which leaves no run when it has no house to fit
            due_s = _next_due_s(Job(job), pool.zone, slot_s, own.enrolled_s)
            if job == Job.DAILY:  # a gate that was missed must not hide the next one
                due_s = max(due_s, due_slot_s(Job.DAILY, pool.zone, now_s) or 0)
            yield "job_lateness_seconds", max(now_s - due_s, 0), job


@lru_cache(maxsize=4096)
def _next_due_s(job: Job, zone: str, last_slot_s: int | None, enrolled_s: int) -> int:
    """Return the first tick at which the job has another slot than its last."""
    tick_s = ceil_s(enrolled_s + 1, SLOT_S) if last_slot_s is None else last_slot_s
    while due_slot_s(job, zone, tick_s) in (None, last_slot_s):
        tick_s += SLOT_S
    return tick_s
