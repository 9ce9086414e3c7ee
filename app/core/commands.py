"""A command's code, and the fields that stand for it in a schedule on the wire."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from app.core.arrays import Bools, Codes, Floats
from app.core.devices import SG_READY_CONTACTS, Command

COMMAND_NAMES = tuple(command.name.lower() for command in Command if command != Command.NONE)

_SG_READY_STATES = {(1, 0): 1, (0, 0): 2, (0, 1): 3, (1, 1): 4}  # by contacts
_BLOCKING = (Command.BLOCK, Command.OFF)
_RAISING = (Command.ON, Command.SUPERHEAT, Command.SUPERHEAT_WITH_HEATER)

MAX_SHIFT_K, SHIFT_STEPS_PER_K, PROBABILITY_STEPS = 60, 100, 1000


class _Scale(NamedTuple):
    """How a command's value is packed into its code."""

    command: Command
    field: str
    limit: int
    steps: int  # in one unit

    @property
    def codes(self) -> tuple[int, int]:
        return self.command - self.limit * self.steps, self.command + self.limit * self.steps

    def pack(self, value: ArrayLike) -> Codes:
        if np.isnan(value).any():
            raise ValueError(f"{self.field} is not a number")
        steps = np.rint(np.clip(value, -self.limit, self.limit) * self.steps)
        return np.asarray(self.command.value + steps, np.int16)

    def unpack(self, codes: Codes) -> Floats:
        ours = (self.codes[0] <= codes) & (codes <= self.codes[1])
        return np.where(ours, (codes - self.command.value) / self.steps, 0.0)


_SHIFT = _Scale(Command.SETPOINT_SHIFT, "shift_k", MAX_SHIFT_K, SHIFT_STEPS_PER_K)
_PROBABILITY = _Scale(Command.SWITCH_PROBABILITY, "probability", 1, PROBABILITY_STEPS)
SHIFT_CODES, PROBABILITY_CODES = _SHIFT.codes, _PROBABILITY.codes  # the first and the last


def setpoint_shift(shift_k: ArrayLike) -> Codes:
    """Move both ends of a thermostat's band by this many kelvins (Martínez Gómez 2015, algorithm 3.2)."""
    return _SHIFT.pack(shift_k)


def switch_probability(probability: ArrayLike) -> Codes:
    """Switch on with this probability, or off if it is negative, once (algorithm 3.1)."""
    return _PROBABILITY.pack(probability)


def shift_of(codes: Codes) -> Floats:
    """Undo `setpoint_shift`. Any other command gives 0."""
    return _SHIFT.unpack(codes)


def probability_of(codes: Codes) -> Floats:
    """Undo `switch_probability`. Any other command gives 0."""
    return _PROBABILITY.unpack(codes)


@cache
def wire_fields(code: int) -> Mapping[str, Any]:
    """Return a command's name under `command`, and whatever else a gateway needs to carry it out."""
    for scale in (_SHIFT, _PROBABILITY):
        if scale.codes[0] <= code <= scale.codes[1]:
            return {"command": scale.command.name.lower(), scale.field: (code - scale.command) / scale.steps}
    command = Command(code)
    fields: dict[str, Any] = {"command": command.name.lower()}
    if contacts := SG_READY_CONTACTS.get(command):
        fields |= {"state": _SG_READY_STATES[contacts], "contacts": contacts}
    return fields


def code_of(fields: Mapping[str, Any]) -> int:
    """Undo `wire_fields`."""
    command = Command[fields["command"].upper()]
    for scale in (_SHIFT, _PROBABILITY):
        if command == scale.command:
            return command + round(float(fields[scale.field]) * scale.steps)
    return command.value


def is_blocking(codes: Codes) -> Bools:
    return np.isin(codes, _BLOCKING) | (shift_of(codes) < 0) | (probability_of(codes) < 0)


def is_raising(codes: Codes) -> Bools:
    return np.isin(codes, _RAISING) | (shift_of(codes) > 0) | (probability_of(codes) > 0)
