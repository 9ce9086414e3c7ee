"""Simulated pumps under the real dispatcher, some of which go wrong on the third day and are then mended."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.control import controller
from app.core.devices import Command
from app.core.flags import Flag
from app.core.pool import Pool
from app.core.series import Series
from app.core.settings import control_settings
from app.core.timegrid import DAY_S, SLOT_S
from app.fleet.fleet import Fleet
from app.fleet.settings import FleetSettings, GatewaySettings

START_S, COUNT = 19_740 * DAY_S, 30
DEAF, HEATED, UNDERRATED = np.arange(0, 5), np.arange(5, 8), 8


@pytest.fixture(scope="module")
def days():
    """Return the flags at the end of each day, and how far the pool was over its reference in it."""
    fleet = Fleet(
        FleetSettings(), GatewaySettings(), count=COUNT, seed=3, start_s=START_S, time_zone=ZoneInfo("UTC")
    )
    rated_kw = fleet.devices.rated_kw * np.where(np.arange(COUNT) == UNDERRATED, 0.6, 1.0)
    pool = Pool("DK1", "relay", replace(fleet.devices, rated_kw=rated_kw), control_settings({}))
    memory, found = controller.new_memory(pool), []
    for day in range(7):
        is_faulty, misses_kw = day in (2, 3), []
        heater_kw = 3.0 * np.isin(np.arange(COUNT), HEATED) * is_faulty
        reference_kw = 1.65 * COUNT + heater_kw.sum()
        for _ in range(DAY_S // SLOT_S):
            readings = fleet.arrivals()
            controller.observe(
                pool, memory, replace(readings, power_kw=readings.power_kw + heater_kw[readings.device])
            )
            reference = Series(START_S, np.full(800, reference_kw))
            schedules = controller.dispatch(pool, memory, reference, fleet.now_s).schedules
            if is_faulty:
                schedules.command[DEAF] = Command.NONE
            misses_kw.append(fleet.step(0.0, 0.0, schedules).power_kw + heater_kw.sum() - reference_kw)
        found.append(
            (
                {
                    flag: np.flatnonzero(on).tolist()
                    for flag, on in controller.flags(pool, memory).items()
                    if on.any()
                },
                np.mean(misses_kw),
            )
        )
    return found


def test_sound_pumps_are_not_flagged_even_with_a_wrong_rating(days):
    assert days[0][0] == days[1][0] == {}


def test_each_fault_gets_its_own_flag_within_a_day(days):
    expected = {Flag.RELAY_IGNORED: DEAF.tolist(), Flag.BACKUP_HEATER_STUCK: HEATED.tolist()}
    assert days[2][0] == days[3][0] == expected


def test_the_pool_keeps_to_its_reference_without_them(days):
    assert abs(days[3][1]) < 1.0


def test_a_repair_clears_the_flag(days):
    assert days[6][0] == days[0][0]
