import numpy as np
import pytest

from app.core.devices import Command
from app.fleet.heat_pump import cop
from tests.fleet.cases import SLOTS_PER_HOUR, live, make_fleet


def test_the_cop_is_a_share_of_carnots_and_falls_with_the_lift():
    assert cop(0.5, 35.0, 0.0) == pytest.approx(0.5 * 313.15 / 45)
    assert cop(0.5, 35.0, 7.0) > cop(0.5, 35.0, -7.0) > cop(0.5, 55.0, -7.0) > 1


def test_starts_for_heating_are_a_quarter_hour_apart():
    fleet = make_fleet(floor_heating_share=0.0, hot_water_l_day=0.0)
    state, gaps_min = fleet.plant.state, []
    for period in range(24 * SLOTS_PER_HOUR):
        since_min, tank_c = state.since_start_min.copy(), state.tank_c.copy()
        # A flapping relay tempts the pumps to start every ten minutes.
        list(live(fleet, 1 / SLOTS_PER_HOUR, -5.0, period % 2))
        for_heating = (state.since_start_min <= 5) & (state.tank_c < tank_c)
        gaps_min.extend((since_min + 5 - state.since_start_min)[for_heating])
    assert min(gaps_min) == 15


def test_a_cooling_floor_is_heated_after_three_hours_off_though_its_room_is_content():
    fleet = make_fleet(gateway=None, floor_heating_share=1.0)
    state, pauses_min = fleet.plant.state, []
    for _ in range(48 * SLOTS_PER_HOUR):
        off_min, called = state.since_stop_min.copy(), state.tank_calls | state.room_calls
        fleet.step(10.0, 0.0)
        uncalled = (state.since_start_min <= 5) & ~(called | state.tank_calls | state.room_calls)
        pauses_min.extend((off_min + 5 - state.since_start_min)[uncalled])
    assert np.median(pauses_min) == 180


def test_every_tank_has_its_legionella_cycle_even_when_blocked():
    fleet = make_fleet(20)
    hot = np.array([fleet.plant.state.tank_c > 60 for _ in live(fleet, 14.5 * 24, 18.0, Command.BLOCK)])
    assert (5 * hot.sum(axis=0) >= 30).all()
    assert hot.mean() < 0.05


def test_the_comfort_floor_overrides_the_relay():
    fleet = make_fleet()
    totals = list(live(fleet, 48, 0.0, Command.BLOCK))
    assert totals[-1].indoor_c == pytest.approx(19.0, abs=0.3)
    assert min(each.coldest_c for each in totals) > 18.3


def test_a_block_stops_the_heating():
    blocked_kw, released_kw = (
        np.mean([totals.power_kw for totals in live(make_fleet(), 2, 0.0, command)][2:])
        for command in (Command.BLOCK, Command.RELEASE)
    )
    assert blocked_kw < 0.1 * released_kw


def test_a_release_is_the_same_as_no_relay_and_ends_at_the_thermostat():
    released = list(live(make_fleet(), 48, 5.0, Command.RELEASE))
    assert released == list(live(make_fleet(), 48, 5.0))
    assert released[-1].indoor_c == pytest.approx(23.4, abs=0.4)
