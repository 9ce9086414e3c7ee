import numpy as np
import pytest

from app.core.devices import Command, Devices, Schedules
from app.core.pool import Pool
from app.core.settings import control_settings

NONE, RELEASE, BLOCK = Command.NONE, Command.RELEASE, Command.BLOCK


@pytest.mark.parametrize(
    ("time_s", "commands"),
    [
        (299, [NONE, BLOCK]),
        (300, [BLOCK, BLOCK]),
        (600, [RELEASE, BLOCK]),
        (601, [RELEASE, NONE]),
        (1801, [NONE, NONE]),
    ],
)
def test_the_last_command_that_has_started_holds_until_the_schedule_expires(time_s, commands):
    schedules = Schedules(
        issued_s=0,
        valid_for_s=np.array([1800, 600]),
        start_s=np.array([[300, 600], [0, 0]]),
        command=np.array([[BLOCK, RELEASE], [BLOCK, NONE]], np.int8),
    )
    assert schedules.in_force(time_s).tolist() == commands


@pytest.mark.parametrize(("max_kw", "aim_kw"), [(None, 400), (500, 400), (100, 80), (10, 7)])
def test_a_pool_aims_under_its_cap(max_kw, aim_kw):
    devices = Devices(*(np.full(100, value) for value in (4.0, 19.5, 21.5, 23.5)))
    assert Pool("DK1", "relay", devices, control_settings(), max_kw).steady_cap_kw == pytest.approx(aim_kw)
