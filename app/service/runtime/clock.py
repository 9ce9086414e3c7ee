"""The service's clock, and moving it by hand."""

from dataclasses import dataclass

from app.core.errors import ConflictError, ForbiddenError, InvalidInputError
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S, floor_s, format_time
from app.service.access.callers import Caller
from app.service.feeds import schedule
from app.service.jobs import house_fits, retention, runner
from app.service.monitoring import watch
from app.service.runtime.context import Service
from app.service.trading import link
from app.store import clock, states


@dataclass(frozen=True)
class Move:
    jobs_run: int
    jobs_failed: int


def start(service: Service, start_s: int | None) -> None:
    """Set the manual clock, unless it has got further. The time skipped counts as an outage.

    On the wall clock, jobs that ran ahead are left to `ClockGuard`, unless a simulation has taken them far.
    """
    with service.transaction() as db:
        if service.has_manual_clock and start_s is not None:
            clock.move_forward(db, start_s)
        elif service.has_manual_clock and clock.read_s(db) is None:
            raise InvalidInputError(
                "--clock manual needs --start, such as 2024-01-31T23:00:00Z", field="start"
            )
        now_s, stepped_s = service.now_s(db), states.last_stepped_s(db)
        is_simulated = service.has_manual_clock or (clock.read_s(db) or 0) > now_s + DAY_S
    if is_simulated and stepped_s is not None and stepped_s > now_s + SLOT_S:
        raise ConflictError(
            f"the clock shows {format_time(now_s)}, but this database has run jobs until"
            f" {format_time(stepped_s)}; set the clock right, or use another database"
        )


def read_s(service: Service) -> int:
    with service.transaction() as db:
        return service.now_s(db)


def move(service: Service, caller: Caller, time_s: int) -> Move:
    """Visit every five-minute tick after the clock's time, up to and including `time_s`."""
    if caller.is_limited:
        raise ForbiddenError("the clock moves every pool, so it needs a key that is not limited")
    if not service.has_manual_clock:
        raise ConflictError("the service runs on the wall clock; start it with --clock manual to move it")
    jobs_run = jobs_failed = 0
    # Threads queue on the first lock, so that they do not use up the connections while they wait.
    with service.clock_lock, service.database.exclusive("clock") as db:
        now_s = service.now_s(db)
        _check_move(now_s, time_s, service.config.max_clock_jump_days)
        link.let_fresh_messages_out(service, now_s)  # what a request has queued, before its gate is passed
        for tick_s in range(floor_s(now_s, SLOT_S) + SLOT_S, time_s + 1, SLOT_S):
            schedule.run_due(service, tick_s)  # the jobs need what it fetches
            # Jobs first: after a crash in between, the tick is visited again and finds its slots taken.
            runs = runner.tick(service, tick_s)
            if tick_s % HOUR_S == 0:
                runs += house_fits.tick(service, tick_s)
                retention.tick(service, tick_s)
            watch.look(service, tick_s)
            clock.move_forward(db, tick_s)
            link.let_fresh_messages_out(service, tick_s)
            jobs_run += len(runs)
            jobs_failed += sum(run.error is not None for run in runs)
        if time_s % SLOT_S:
            clock.move_forward(db, time_s)
    return Move(jobs_run, jobs_failed)


def _check_move(now_s: int, time_s: int, max_days: int) -> None:
    if time_s < now_s:
        raise ConflictError(f"time: the clock shows {format_time(now_s)}, and never goes back", field="time")
    if time_s > now_s + max_days * DAY_S:
        cause = f"one request moves the clock at most {max_days} days, from {format_time(now_s)}"
        raise InvalidInputError(f"time: {cause}", field="time")
