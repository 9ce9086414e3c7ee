"""Job runs. A unique index allows one successful run for each pool, job and slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection, select, text, update
from sqlalchemy.dialects.postgresql import insert

from app.store.tables import job_runs


class Slot(NamedTuple):
    pool_id: str
    job: str
    slot_s: int | None  # None for a run by hand, which takes no slot from the timetable


@dataclass(frozen=True)
class RunRecord:
    id: int
    pool_id: str
    job: str
    slot_s: int | None
    time_s: int
    duration_s: float
    alerts: list[str]
    error: str | None


_STILL_OPEN = text("""
    SELECT pool_id, job, slot_s
    FROM unnest(CAST(:pool_ids AS text[]), CAST(:jobs AS text[]), CAST(:slots_s AS bigint[]))
        WITH ORDINALITY AS due (pool_id, job, slot_s, position)
    WHERE (
        SELECT id FROM job_runs AS run
        WHERE (run.pool_id, run.job, run.slot_s) = (due.pool_id, due.job, due.slot_s) AND error IS NULL
    ) IS NULL
    ORDER BY position
""")
_CLAIM = text("""
    INSERT INTO job_runs (pool_id, job, slot_s, time_s, duration_s, alerts)
    VALUES (:pool_id, :job, :slot_s, :time_s, 0, '{}')
    ON CONFLICT DO NOTHING RETURNING id
""")


def still_open(db: Connection, slots: Sequence[Slot]) -> list[Slot]:
    """Return those of `slots` that have no successful run."""
    if not slots:
        return []
    pool_ids, jobs, slots_s = map(list, zip(*slots, strict=True))
    rows = db.execute(_STILL_OPEN, {"pool_ids": pool_ids, "jobs": jobs, "slots_s": slots_s})
    return [Slot(*row) for row in rows]


def claim(db: Connection, slot: Slot, time_s: int) -> int | None:
    """Return the new run's id, or None if the slot is taken.

    The claim commits with the job's work or not at all, so a process that dies holds nothing.
    """
    return db.scalar(_CLAIM, {**slot._asdict(), "time_s": time_s})


def finish(db: Connection, run_id: int, *, duration_s: float, alerts: Sequence[str]) -> RunRecord:
    statement = update(job_runs).where(job_runs.c.id == run_id).returning(job_runs)
    return RunRecord(
        **db.execute(statement, {"duration_s": duration_s, "alerts": list(alerts)}).one()._asdict()
    )


def add_failure(db: Connection, slot: Slot, time_s: int, *, duration_s: float, error: str) -> RunRecord:
    values = {**slot._asdict(), "time_s": time_s, "duration_s": duration_s, "alerts": [], "error": error}
    return RunRecord(**db.execute(insert(job_runs).values(**values).returning(job_runs)).one()._asdict())


def last_by_hand(db: Connection, slot: Slot, time_s: int) -> RunRecord | None:
    """Return the newest run by hand of this job at this tick; None too if `slot` is the timetable's."""
    if slot.slot_s is not None:
        return None
    run = job_runs.c
    query = select(job_runs).where(
        run.pool_id == slot.pool_id, run.job == slot.job, run.slot_s.is_(None), run.time_s == time_s
    )
    row = db.execute(query.order_by(run.id.desc()).limit(1)).first()
    return RunRecord(*row) if row else None


def page(
    db: Connection, pool_id: str, *, job: str | None, failed: bool | None, after: int | None, limit: int
) -> list[RunRecord]:
    """Return runs newest first, from the one before the run `after`."""
    query = select(job_runs).where(job_runs.c.pool_id == pool_id).order_by(job_runs.c.id.desc()).limit(limit)
    if job is not None:
        query = query.where(job_runs.c.job == job)
    if failed is not None:
        query = query.where(job_runs.c.error.is_not(None) if failed else job_runs.c.error.is_(None))
    if after is not None:
        query = query.where(job_runs.c.id < after)
    return [RunRecord(*row) for row in db.execute(query)]
