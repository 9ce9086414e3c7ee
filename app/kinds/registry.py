"""The kinds of pool. Nothing else outside a kind's folder knows its name."""

from collections.abc import Callable

from app.core.arrays import Ints
from app.core.errors import InvalidInputError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Rollup
from app.kinds.kind import Kind
from app.kinds.mixed.kind import MIXED as MIXED
from app.kinds.mixed.kind import mixed_kind
from app.kinds.mixed.members import joined_history, prefix_of
from app.kinds.relay.kind import RELAY
from app.kinds.sg_ready.kind import SG_READY
from app.kinds.water_heater.kind import WATER_HEATER

DEFAULT_KIND = RELAY.name
DEVICE_KINDS: dict[str, Kind] = {}
KINDS: dict[str, Kind] = {}  # those, and the mixed pool of them


def register(kind: Kind) -> None:
    """Offer a kind in the service, the back-test and mixed pools."""
    if kind.name in KINDS:
        raise ValueError(f"there is already a kind named {kind.name!r}")
    DEVICE_KINDS[kind.name] = kind
    KINDS.pop(MIXED, None)
    KINDS.update({kind.name: kind, MIXED: mixed_kind(dict(DEVICE_KINDS))})


# A mixed pool stores each kind's columns in this order, so add new kinds at the end.
register(RELAY)
register(SG_READY)
register(WATER_HEATER)


def kind_named(name: str, among: dict[str, Kind] = KINDS) -> Kind:
    if name not in among:
        cause = f"{name!r} is not a kind that this release controls; it controls: {', '.join(among)}"
        raise InvalidInputError(f"kind: {cause}", field="kind")
    return among[name]


def kinds_in(pool: Pool) -> dict[str, Kind]:
    """Return the kinds of the pool's devices, by the prefix of their arrays in its memory."""
    members = {prefix_of(member.kind): kind_named(member.kind, DEVICE_KINDS) for member in pool.members}
    return members or {"": kind_named(pool.kind)}


def parts(pool: Pool, memory: Memory) -> list[tuple[Kind, Memory]]:
    """Return each kind of device with its arrays. They have a row for every device, 0 for other kinds'."""
    return [(kind, memory.part(prefix)) for prefix, kind in kinds_in(pool).items()]


def rollup_of(pool: Pool, sums_of: Callable[[Ints | slice], Rollup]) -> Rollup:
    """Return the sums of all devices, given those of any rows. A mixed pool also keeps each member's."""
    if not pool.members:
        return sums_of(slice(None))
    return joined_history(DEVICE_KINDS, {member.kind: sums_of(member.rows) for member in pool.members})


def needs_weather(kind: str) -> bool:
    """Devices that heat no rooms stand indoors. Weather that they are given only helps to forecast prices."""
    return kind_named(kind).heats_rooms
