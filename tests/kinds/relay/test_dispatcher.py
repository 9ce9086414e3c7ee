import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from app.control import controller
from app.core.devices import Command
from app.core.rollup import Channel
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, SLOT_S
from app.dispatch.latest import HEARD, TANK, due_s
from app.dispatch.staggering import SPAN_S
from tests.control.cases import RATED_KW, at_s, make_pool, make_readings

START_S = at_s("2024-01-15T00:00Z")
EVERYTHING_KW = 1e6


class Bench:
    """Pumps that draw their rated power whenever they are released, and report it at once."""

    def __init__(self, count=4, *arguments, **settings):
        self.pool = make_pool(count, *arguments, **settings)
        self.memory = controller.new_memory(self.pool)
        self.memory.pool["climate"][:, 0] = 20.0  # so mild that a steady temperature raises no doubt
        self.now_s = START_S - 2 * SLOT_S
        self.power_kw = np.zeros(count)

    def step(self, reference_kw, indoor_c=21.5, tank_c=np.nan, *, heard=None, stuck_on=False):
        """Move on one period, report and dispatch. Return which relays the next period will block."""
        self.now_s += SLOT_S
        readings = make_readings(np.arange(len(self.power_kw)), self.now_s, self.power_kw, indoor_c, tank_c)
        controller.observe(self.pool, self.memory, readings if heard is None else readings.take(heard))
        self.dispatch(reference_kw)
        self.power_kw = RATED_KW * (~self.blocked(0) | stuck_on)
        return self.blocked(SLOT_S).tolist()

    def dispatch(self, reference_kw):
        reference = Series(START_S - HOUR_S, np.full(400, reference_kw, float))
        done = controller.dispatch(self.pool, self.memory, reference, self.now_s)
        self.schedules = done.schedules
        return done

    def blocked(self, after_s):
        return self.schedules.in_force(self.now_s + after_s) == Command.BLOCK


def outcomes(band_c, *sensed, **settings):
    """Return which of two houses are blocked, as the reference rises."""
    blocked = (Bench(2, band_c, **settings).step(kw, *sensed) for kw in np.arange(0, 9, 0.5))
    return list(dict.fromkeys(map(tuple, blocked)))


def test_the_coldest_houses_are_released():
    indoor_c = np.array([22.4, 20.6, 21.8, 21.0, 22.0, 21.4])
    by_warmth = [np.array(Bench(6).step(kw, indoor_c))[np.argsort(indoor_c)].tolist() for kw in range(25)]
    assert all(blocked == sorted(blocked) for blocked in by_warmth)
    assert list(dict.fromkeys(map(sum, by_warmth))) == [6, 5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize(
    ("band_c", "indoor_c"),
    [
        pytest.param(([16, 21], [18, 23], [20, 25]), [18.5, 22.5], id="other targets"),
        pytest.param(([17, 20], [21, 21], [25, 22]), [20.0, 20.5], id="other widths"),
    ],
)
def test_cold_is_measured_in_each_houses_own_band(band_c, indoor_c):
    assert outcomes(band_c, indoor_c) == [(True, True), (True, False), (False, False)]


def test_a_command_starts_one_period_ahead():
    bench = Bench()
    assert bench.step(0.0) == [True] * 4
    assert not bench.blocked(SLOT_S - 1).any()


def test_a_relay_stays_put_for_the_lock_time():
    bench = Bench(1, lock_minutes=20)
    references_kw = [0.0] + [EVERYTHING_KW] * 4 + [-EVERYTHING_KW] * 4
    assert [bench.step(kw)[0] for kw in references_kw] == [True] * 4 + [False] * 4 + [True]


@pytest.mark.parametrize(("tank_c", "limit_min"), [(np.nan, 120), (55.0, 240)])
def test_blocks_end_one_by_one_within_the_longest_allowed(tank_c, limit_min):
    bench = Bench(20, max_block_minutes=120, max_block_with_tank_minutes=240)
    blocked = np.array([bench.step(0.0, tank_c=tank_c) for _ in range(50)])
    lasted_min = 5 * np.argmin(blocked, axis=0)
    assert limit_min / 2 - 5 <= lasted_min.min() < lasted_min.max() <= limit_min
    assert np.bincount(lasted_min).max() <= 5


@pytest.mark.parametrize("need", [{"indoor_c": [19.4, 21.5]}, {"tank_c": [39.0, 55.0]}], ids=str)
def test_a_cold_house_or_tank_is_released_at_once_despite_the_lock(need):
    bench = Bench(2, tank_floor_c=43.0, lock_minutes=30)
    bench.step(0.0)
    assert bench.step(0.0) == [True, True]
    assert bench.step(0.0, **need) == [False, True]
    assert bench.blocked(0).tolist() == [False, True]


def test_a_long_block_is_followed_by_a_whole_release_when_the_tank_falls_silent():
    bench = Bench(1, lock_minutes=15, max_block_minutes=120, max_block_with_tank_minutes=600)
    for _ in range(48):
        assert bench.step(0.0, tank_c=55.0) == [True]
    released_min = 0
    for _ in range(24):
        bench.step(0.0)
        released_min += 5 * (not bench.blocked(0)[0])
    assert released_min >= 15


def test_a_low_tank_goes_before_a_cooler_room():
    blocked = outcomes((19.5, 21.5, 23.5), [22.0, 21.3], [43.2, 55.0], tank_floor_c=43.0)
    assert blocked == [(True, True), (False, True), (False, False)]


def test_a_device_is_released_once_it_falls_silent():
    bench = Bench(2, stale_minutes=20)
    bench.step(0.0)
    assert [bench.step(0.0, heard=np.array([1])) for _ in range(6)] == [[True, True]] * 4 + [
        [False, True]
    ] * 2


def test_a_device_whose_thermometer_keeps_quiet_stays_steered():
    bench = Bench(2, stale_minutes=20)
    bench.step(0.0, 22.6)
    assert [bench.step(0.0, np.nan) for _ in range(12)] == [[True, True]] * 12


def test_a_device_with_no_thermometer_runs_free_until_it_has_reached_its_thermostat():
    bench = Bench(2)
    assert [bench.step(0.0, [np.nan, 21.5]) for _ in range(12)] == [[False, True]] * 12


def test_with_no_reference_the_pumps_run_free():
    assert Bench(3).step(np.nan, [20.0, 21.5, 23.0]) == [False] * 3


def test_schedules_expire_one_by_one():
    bench = Bench(100, schedule_valid_minutes=30)
    bench.step(0.0)
    blocked = [bench.blocked(minutes * MINUTE_S).sum() for minutes in (30, 75, 120)]
    assert blocked == [100, pytest.approx(50, abs=10), 0]


def test_after_an_outage_an_expired_block_does_not_return_at_once():
    bench = Bench()
    bench.step(0.0)
    bench.now_s += 2 * HOUR_S
    assert bench.step(0.0) == [True] * 4
    assert not bench.blocked(0).any()


@pytest.mark.parametrize("reference_kw", [400.0, np.nan])
def test_the_cap_holds_whatever_the_reference(reference_kw):
    bench, power_kw = Bench(100, max_kw=120.0), []
    for _ in range(36):
        bench.step(reference_kw, np.linspace(20.5, 22.5, 100))
        power_kw.append(bench.power_kw.sum())
    assert 80 < min(power_kw[3:]) <= max(power_kw[3:]) <= 120


def test_repeating_a_dispatch_changes_nothing():
    once, twice = Bench(30), Bench(30)
    rng = np.random.default_rng(1)
    for _ in range(36):
        reference_kw, indoor_c = rng.uniform(0, 120), rng.uniform(21, 22, 30)
        assert once.step(reference_kw, indoor_c) == twice.step(reference_kw, indoor_c)
        again = twice.dispatch(reference_kw)
        assert_array_equal(again.schedules.start_s, once.schedules.start_s)
        assert_array_equal(again.schedules.command, once.schedules.command)
        assert not again.history.sums.any()


def test_a_repeat_may_take_back_a_switch_that_has_not_begun():
    bench = Bench()
    assert bench.step(0.0) == [True] * 4
    bench.dispatch(EVERYTHING_KW)
    assert not bench.blocked(0).any()
    assert not bench.blocked(SLOT_S).any()


def test_no_two_commands_of_a_device_start_together():
    """Otherwise "the last one that has started" depends on how a gateway breaks ties."""
    bench = Bench(1)
    bench.step(0.0)
    bench.step(0.0, indoor_c=19.0)
    starts_s = bench.schedules.start_s[bench.schedules.command != Command.NONE]
    assert (np.diff(starts_s) > 0).all()


def test_the_roll_up_expects_devices_heard_within_a_day():
    bench = Bench(3)
    bench.step(0.0)
    bench.now_s += DAY_S - 2 * SLOT_S
    bench.step(0.0, heard=np.array([0, 1]))
    bench.now_s += 2 * SLOT_S
    assert_allclose(bench.dispatch(0.0).history.sums[:, Channel.EXPECTED_KWH], [2 * RATED_KW / 12])


def test_an_excess_early_in_a_quarter_hour_is_made_up_by_its_end():
    bench, indoor_c = Bench(200, lock_minutes=5), np.linspace(20.5, 22.5, 200)
    for _ in range(2 * 12 + 1):
        bench.step(400.0, indoor_c)
    power_kw = []
    for period in range(3):
        bench.step(400.0, indoor_c, stuck_on=(period == 0) & (np.arange(200) >= 180))
        power_kw.append(bench.power_kw.sum())
    assert power_kw[0] == pytest.approx(480, abs=12)
    assert power_kw[2] < 370
    assert np.mean(power_kw) == pytest.approx(400, abs=12)


@example(seed=14, lock_minutes=45, loss=0.5)  # a tank falls silent during a long block
@given(seed=st.integers(0, 2**32), lock_minutes=st.sampled_from([5, 15, 45]), loss=st.floats(0, 0.8))
def test_the_safety_rules_hold_on_any_telemetry(seed, lock_minutes, loss):
    rng, count = np.random.default_rng(seed), 12
    min_c = rng.uniform(15, 21, count)
    max_c = min_c + rng.uniform(0.5, 5, count)
    limits = {"max_block_minutes": 120, "max_block_with_tank_minutes": 150, "stale_minutes": 20}
    bench = Bench(
        count,
        (min_c, rng.uniform(min_c, max_c), max_c),
        lock_minutes=lock_minutes,
        tank_floor_c=43.0,
        **limits,
    )
    indoor_c, has_tank = rng.uniform(min_c, max_c + 1), rng.random(count) < 0.5
    last, last_s = np.full((2, count), np.nan), np.zeros((2, count))
    was_blocked, switched_s = np.zeros(count, bool), np.zeros(count)
    for _ in range(60):
        indoor_c = indoor_c + rng.normal(0, 0.1, count)
        sensed = np.array([indoor_c, np.where(has_tank, rng.uniform(42.5, 60, count), np.nan)])
        sensed[rng.random((2, count)) < 0.1] = np.nan
        heard = rng.random(count) >= loss
        bench.step(rng.choice([0.0, 0.0, 0.0, 20.0, np.nan]) if seed % 2 else 0.0, *sensed, heard=heard)
        news = heard & ~np.isnan(sensed)
        last[news], last_s[news] = sensed[news], bench.now_s

        fresh, blocked = bench.now_s - last_s <= 20 * MINUTE_S, bench.blocked(0)
        turn_s = bench.pool.devices.stagger * SPAN_S
        is_silent, lacks_tank = (
            due_s(bench.pool, bench.memory, sensor) + turn_s < bench.now_s for sensor in (HEARD, TANK)
        )
        urgent, low_tank = is_silent | (fresh[0] & (last[0] < min_c)), fresh[1] & (last[1] < 43)
        assert not (urgent & blocked).any()
        assert not ((urgent | low_tank) & bench.blocked(SLOT_S)).any()
        held_min = (bench.now_s - switched_s) / MINUTE_S
        assert (held_min[blocked & ~was_blocked] >= lock_minutes).all()
        assert (held_min < np.where(lacks_tank, 120, 150))[blocked & was_blocked].all()
        assert not bench.blocked(bench.pool.settings.schedule_valid_minutes * MINUTE_S + SPAN_S).any()
        switched_s[blocked != was_blocked], was_blocked = bench.now_s, blocked
