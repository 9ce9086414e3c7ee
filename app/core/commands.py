"""A command's code, and the fields that stand for it in a schedule on the wire."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from app.core.arrays import Bools, Codes
from app.core.devices import SG_READY_CONTACTS, Command

COMMAND_NAMES = tuple(command.name.lower() for command in Command if command != Command.NONE)

_SG_READY_STATES = {(1, 0): 1, (0, 0): 2, (0, 1): 3, (1, 1): 4}  # by contacts
_BLOCKING = (Command.BLOCK, Command.OFF)
_RAISING = (Command.ON, Command.SUPERHEAT, Command.SUPERHEAT_WITH_HEATER)


@cache
def wire_fields(code: int) -> Mapping[str, Any]:
    """Return a command's name under `command`, and whatever else a gateway needs to carry it out."""
    command = Command(code)
    fields: dict[str, Any] = {"command": command.name.lower()}
    if contacts := SG_READY_CONTACTS.get(command):
        fields |= {"state": _SG_READY_STATES[contacts], "contacts": contacts}
    return fields


def code_of(fields: Mapping[str, Any]) -> int:
    """Undo `wire_fields`."""
    return Command[fields["command"].upper()].value


def is_blocking(codes: Codes) -> Bools:
    return np.isin(codes, _BLOCKING)


def is_raising(codes: Codes) -> Bools:
    return np.isin(codes, _RAISING)
