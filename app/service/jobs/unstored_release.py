"""What an operator is told when the database cannot store an emergency release.

No process acts on such a release from memory. Behind a load balancer, the others would go on serving the
stored schedules, and a relay would then switch at every poll.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from app.core.errors import UnavailableError
from app.core.timegrid import format_time
from app.service.runtime.context import Service
from app.store import pools, schedules
from app.store.database_health import UnwritableError


@contextmanager
def explained(service: Service, pool_id: str) -> Iterator[None]:
    try:
        yield
    except UnwritableError as error:
        raise UnavailableError(
            f"{error.cause}, so the release could not be stored. While that lasts no schedule is renewed, "
            f"and each device runs free when its own expires{_last_expiry(service, pool_id)}. The pool's "
            "bids still stand, so tell the BRP. Send the release again once that is mended, or steering "
            "goes on"
        ) from error


def _last_expiry(service: Service, pool_id: str) -> str:
    with suppress(UnavailableError), service.transaction() as db:
        if pools.find(db, pool_id) and (issued := schedules.last_issued(db, pool_id)):
            return f", the last at {format_time(issued.issued_s + int(issued.valid_for_s.max()))}"
    return ""
