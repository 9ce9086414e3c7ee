"""How the jobs and queues stand, for the metrics. No query reads a table that has a row for each device."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, text


class JobStatistics(NamedTuple):
    job: str
    slot_s: int | None  # the newest that has succeeded
    is_failing: bool  # in the last day a run has failed, and none has succeeded since


class PoolStatistics(NamedTuple):
    enrolled_s: int  # its first device
    alerts: int
    pending_messages: int


_JOBS = text("""
    SELECT name, (SELECT max(slot_s) FROM job_runs WHERE (pool_id, job) = (:pool_id, name) AND error IS NULL),
        failed_id IS NOT NULL AND NOT EXISTS (
            SELECT FROM job_runs WHERE (pool_id, job) = (:pool_id, name) AND id > failed_id AND error IS NULL
        )
    FROM unnest(CAST(:jobs AS text[])) AS name LEFT JOIN (
        SELECT job, max(id) AS failed_id FROM job_runs
        WHERE pool_id = :pool_id AND time_s >= :since_s AND error IS NOT NULL GROUP BY job
    ) AS failures ON job = name
""")
_POOL = text("""
    SELECT (SELECT enrolled_s FROM devices WHERE pool_id = :pool_id ORDER BY pool_id, row_id LIMIT 1),
        (SELECT count(*) FROM alerts WHERE pool_id = :pool_id AND time_s > :since_s),
        (SELECT count(*) FROM outbox WHERE pool_id = :pool_id AND state = 'pending')
""")


def of_jobs(db: Connection, pool_id: str, jobs: Sequence[str], *, failed_since_s: int) -> list[JobStatistics]:
    rows = db.execute(_JOBS, {"pool_id": pool_id, "jobs": list(jobs), "since_s": failed_since_s})
    return [JobStatistics(*row) for row in rows]


def of_pool(db: Connection, pool_id: str, *, alerts_since_s: int) -> PoolStatistics:
    return PoolStatistics(*db.execute(_POOL, {"pool_id": pool_id, "since_s": alerts_since_s}).one())
