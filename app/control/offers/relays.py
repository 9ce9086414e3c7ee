"""Finds the relays' arrays in a pool's memory."""

from app.core.errors import ConflictError
from app.core.memory import Memory
from app.kinds.mixed import members
from app.kinds.relay import schedule_tracking


def relay_memory(memory: Memory) -> Memory | None:
    """Return them, not copied, with a row for each of the pool's devices. None if it has no relays."""
    return next(
        filter(schedule_tracking.has_accounts, (memory, members.wide_memory_of("relay", memory))), None
    )


def offering_memory(memory: Memory, *, of_whole_pool: bool) -> Memory:
    own = relay_memory(memory)
    if own is None or (of_whole_pool and own is not memory):
        cause = "only a heat pump behind a relay makes FlexOffers, or a pool of the kind relay"
        raise ConflictError(f"pool: {cause}", field="pool")
    return own
