import numpy as np
import pytest

from app.core.commands import (
    code_of,
    is_blocking,
    is_raising,
    setpoint_shift,
    switch_probability,
    wire_fields,
)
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


@pytest.mark.parametrize(
    ("code", "fields"),
    [
        (setpoint_shift(-7.256), {"command": "setpoint_shift", "shift_k": -7.26}),
        (setpoint_shift(1e9), {"command": "setpoint_shift", "shift_k": 60}),
        (switch_probability(0.3), {"command": "switch_probability", "probability": 0.3}),
        (switch_probability(-4), {"command": "switch_probability", "probability": -1}),
    ],
)
def test_a_command_with_a_value_on_the_wire_and_back(code, fields):
    assert wire_fields(int(code)) == fields
    assert code_of(fields) == code


def test_the_sign_of_a_value_says_whether_it_blocks_or_raises():
    codes = np.concatenate([setpoint_shift([-1, 0, 1]), switch_probability([-0.1, 0, 0.1])])
    assert is_blocking(codes).tolist() == [True, False, False] * 2
    assert is_raising(codes).tolist() == [False, False, True] * 2


def test_a_value_must_be_a_number():
    with pytest.raises(ValueError, match="shift_k is not a number"):
        setpoint_shift([1, np.nan])
