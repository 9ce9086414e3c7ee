"""Each kind's memory, after its controller has run six hours ahead of time."""

from copy import deepcopy

import numpy as np
import pytest

from app.backtest.driver import MemoryDriver
from app.backtest.loop import new_pool
from app.control import controller
from app.control.rewind import rewound
from app.control.stored_state import memory_bytes, restore_memory
from app.core.commands import is_blocking
from app.core.devices import Readings
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from tests.support.faults import Homes

COUNT = 60


@pytest.mark.parametrize("name", ["heat-pumps", "sg-ready", "water-heaters", "mixed"])
def test_the_pool_is_steered_again_with_what_it_had_learned(name):
    homes = Homes(name, COUNT, hour=0)
    pool = new_pool(homes.scenario, homes.fleet)
    driver = MemoryDriver(pool, homes.outlooks, homes.start_s, homes.start_s + 3 * DAY_S)
    homes.live(3, driver.tick)
    now_s, ahead = homes.fleet.now_s, deepcopy(driver)
    for time_s in (now_s + 6 * HOUR_S, now_s + 6 * HOUR_S + SLOT_S):
        ahead.tick(Readings.empty(), time_s)
    driver.memory = controller.new_memory(pool)
    stored = rewound(memory_bytes(pool, ahead.memory), now_s)
    assert restore_memory(pool, driver.memory, stored, np.arange(COUNT)) == []
    for key, array in driver.memory.devices.items():
        if array.dtype.kind == "f":
            np.testing.assert_array_equal(array, ahead.memory.devices[key])
    steered = []

    def steer(readings, now_s):
        schedules = driver.tick(readings, now_s)
        assert schedules.issued_s == now_s
        assert (schedules.start_s[is_blocking(schedules.command)] <= now_s + SLOT_S).all()
        steered.append((schedules.start_s == now_s + SLOT_S).sum())
        return schedules

    lived = homes.live(3, steer)
    assert sum(steered) > 0
    assert not (lived.coldest_c < homes.fleet.devices.min_c.min() - 0.5).any()
