"""When each job is due: READY's timing (Holm 2015, section 1.1.2)."""

from datetime import timedelta
from enum import StrEnum

from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, floor_s
from app.market import calendar

DAILY_LEAD_S = 30 * MINUTE_S  # leaves time for five retries before gate closure
BIDS_PAST_HOUR_S = 10 * MINUTE_S  # the last tick before a 45-minute gate closes on the next hour


class Job(StrEnum):
    """The jobs, in the order in which they run when due together. No dispatch waits for the daily job."""

    HOURLY = "hourly"
    BIDS = "bids"
    DISPATCH = "dispatch"
    SETTLE = "settle"
    DAILY = "daily"


def due_slot_s(job: Job, zone: str, now_s: int) -> int | None:
    """Return the slot that `job` should have run for by now, or None if it has none open.

    A driver asks every five minutes, and runs the job unless it has already run for that slot. So a new
    pool, or a service that was away, catches up with the newest slot and never replays an older one.
    """
    match job:
        case Job.DAILY:
            gate_s = calendar.gate_s(calendar.day_of(zone, now_s) + timedelta(days=1))
            return gate_s - DAILY_LEAD_S if gate_s - DAILY_LEAD_S <= now_s < gate_s else None
        case Job.HOURLY:
            # Commands are sent one period ahead, so the hour's reference must be ready five minutes early.
            return floor_s(now_s + SLOT_S, HOUR_S) - SLOT_S
        case Job.BIDS:
            return floor_s(now_s - BIDS_PAST_HOUR_S, HOUR_S) + BIDS_PAST_HOUR_S
        case Job.DISPATCH:
            return floor_s(now_s, SLOT_S)
        case Job.SETTLE:
            return floor_s(now_s, QUARTER_S)


def due_jobs(zone: str, now_s: int) -> list[tuple[Job, int]]:
    """Return each job that has a slot open, with that slot. Both drivers run them in this order."""
    return [(job, slot_s) for job in Job if (slot_s := due_slot_s(job, zone, now_s)) is not None]
