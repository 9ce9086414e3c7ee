import pytest

from app.core.commands import code_of, wire_fields
from app.core.devices import Command


@pytest.mark.parametrize(
    ("code", "fields"),
    [
        (Command.RELEASE, {"command": "release"}),
        (Command.BLOCK, {"command": "block"}),
        (Command.OFF, {"command": "off", "state": 1, "contacts": (1, 0)}),
        (Command.NORMAL, {"command": "normal", "state": 2, "contacts": (0, 0)}),
        (Command.ON, {"command": "on", "state": 3, "contacts": (0, 1)}),
        (Command.SUPERHEAT, {"command": "superheat", "state": 4, "contacts": (1, 1)}),
        (Command.SUPERHEAT_WITH_HEATER, {"command": "superheat_with_heater", "state": 4, "contacts": (1, 1)}),
    ],
)
def test_a_command_on_the_wire_and_back(code, fields):
    assert wire_fields(code.value) == fields
    assert code_of(fields) == code
