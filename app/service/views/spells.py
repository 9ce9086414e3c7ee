"""What the service ordered a device to do, beside what its gateway reported meanwhile."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Floats
from app.core.commands import wire_fields
from app.service.views.explanations import state_of
from app.store import schedules
from app.store.measurements import Batch

HELD_BACK = ("blocked", "held")
_STORING = ("storing heat", "charged")


class Spell(NamedTuple):
    start_s: int
    end_s: int
    state: str
    # Over the readings in it; None if none has the value.
    blocked_share: float | None
    power_kw: float | None

    @property
    def holds_back(self) -> bool:
        return self.state in HELD_BACK


def read(db: Connection, device_row: int, readings: Batch, from_s: int, to_s: int) -> list[Spell]:
    """Return the spells in which it was not left to its own thermostat, earliest first."""
    ordered: list[tuple[int, int, str]] = []
    for start_s, end_s, code in schedules.spells(db, device_row, from_s, to_s):
        state = state_of(wire_fields(code))
        if ordered and ordered[-1][1:] == (start_s, state):  # only the size of a shift has changed
            start_s = ordered.pop()[0]
        ordered.append((start_s, end_s, state))
    blocked, power_kw = readings.column("blocked"), readings.column("power_kw")
    found = []
    for start_s, end_s, state in ordered:
        if state in HELD_BACK + _STORING:
            within = (start_s < readings.time_s) & (readings.time_s <= end_s)  # a reading ends its period
            found.append(Spell(start_s, end_s, state, _mean(blocked[within]), _mean(power_kw[within])))
    return found


def _mean(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None
