"""The clock."""

from app.api.guard import AnyCaller, OperatorCaller, Served, guarded_router
from app.api.schemas.jobs import ClockIn, ClockOut, MoveOut
from app.service.runtime import clock

router = guarded_router("clock")


@router.get("/clock")
def get_clock(_caller: AnyCaller, service: Served) -> ClockOut:
    """Read the service's time."""
    return ClockOut(time=clock.read_s(service), mode=service.config.clock)


@router.post("/clock")
def post_clock(body: ClockIn, caller: OperatorCaller, service: Served) -> MoveOut:
    """Move the manual clock forward, run every job that falls due, and then reply."""
    return MoveOut(time=body.time, **vars(clock.move(service, caller, body.time)))
