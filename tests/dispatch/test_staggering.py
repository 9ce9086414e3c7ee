"""However blocked pumps are freed, and in however many pools they are, few start together."""

from dataclasses import replace

import numpy as np
import pytest

from app.control import controller
from app.core.commands import is_blocking
from app.core.devices import stagger_of
from app.core.series import Series
from app.core.timegrid import HOUR_S, MINUTE_S, SLOT_S
from app.dispatch.staggering import SPAN_S
from app.kinds.relay.gradual_release import to_floor_s
from app.kinds.relay.rooms.seen import seen
from tests.control.cases import RATED_KW, at_s, make_pool, make_readings

START_S = at_s("2024-01-15T00:00Z")
PERIODS = 30  # two and a half hours
FAULTS = {
    "silence": {"heard": False},
    "expiry": {"dispatches": False},
    "no plan": {"reference_kw": np.nan},
    "rooms read zero": {"indoor_c": 0.0},
    "tanks read zero": {"tank_c": 0.0},
}


class Blocked:
    """A pool that has blocked all of its pumps, in mild weather unless `unheated_c` is low."""

    def __init__(self, kind, serial, room_c=22.5, unheated_c=12.0, **settings):
        if kind == "sg-ready":  # its blocks end with their least hold, which must outlast the silence
            settings |= {"stale_minutes": 10, "signal_hold_minutes": 20}
        pool = make_pool(len(serial), **settings)
        self.pool = replace(pool, kind=kind, devices=replace(pool.devices, serial=np.array(serial)))
        self.memory, self.now_s, self.room_c = controller.new_memory(self.pool), START_S, room_c
        if kind == "relay":
            self.memory.pool["climate"][:, 0] = unheated_c
        self.blocked = np.zeros(len(serial), bool)
        for _ in range(12):
            if self.step().all():
                return
        raise AssertionError("some pumps were never blocked")

    def step(self, heard=True, dispatches=True, reference_kw=-1e4, **sensed):
        self.now_s += SLOT_S
        sensed = {"indoor_c": self.room_c, "tank_c": 52.0} | sensed
        power_kw = RATED_KW * ~self.blocked
        readings = make_readings(np.arange(len(self.blocked)), self.now_s, power_kw, **sensed)
        if dispatches:
            controller.observe(self.pool, self.memory, readings.take(np.resize(heard, len(readings))))
            reference = Series(START_S, np.full(96, reference_kw))
            self.sent = controller.dispatch(self.pool, self.memory, reference, self.now_s).schedules
        self.blocked = is_blocking(self.sent.in_force(self.now_s + 1))
        return self.blocked

    def freed_min(self, **fault):
        """Return how long after the fault each pump first ran free."""
        blocked = np.array([self.step(**fault) for _ in range(PERIODS)])
        return np.where(blocked.all(axis=0), np.inf, 5 + 5 * blocked.argmin(axis=0))


def assert_gradual(freed_min):
    assert freed_min.max() <= 150
    assert np.unique(freed_min, return_counts=True)[1].max() <= len(freed_min) / 3


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("pools", [1, 20])
@pytest.mark.parametrize("kind", ["relay", "sg-ready"])
def test_twenty_pumps_go_free_one_by_one(kind, pools, fault):
    serials = np.split(np.random.default_rng(pools).choice(100_000, 20, replace=False), pools)
    assert_gradual(np.concatenate([Blocked(kind, each).freed_min(**FAULTS[fault]) for each in serials]))


def test_so_do_fewer_than_half_of_a_pool_while_the_rest_stay_blocked():
    is_heard = np.arange(1000) >= 490
    freed_min = Blocked("relay", range(1000)).freed_min(heard=is_heard)
    assert_gradual(freed_min[~is_heard])
    assert np.isinf(freed_min[is_heard]).all()


@pytest.mark.parametrize("indoor_c", [-10.0, 10.0, 29.0, 35.0, 50.0])
def test_no_false_room_temperature_starts_a_third_together(indoor_c):
    freed_min = Blocked("relay", range(30), room_c=21.0, unheated_c=0.0).freed_min(indoor_c=indoor_c)
    assert np.bincount(freed_min[np.isfinite(freed_min)].astype(int), minlength=1).max() <= 10


@pytest.mark.parametrize(("still_h", "waits"), [(0, True), (8, False)])
def test_a_room_whose_doubted_thermometer_stood_still_counts_at_its_coldest(still_h, waits):
    pool = Blocked("relay", range(2), room_c=21.0)
    pool.memory.devices["moved_s"][:] = pool.now_s - still_h * HOUR_S
    rooms = seen(pool.pool, pool.memory, pool.now_s)
    rooms = rooms._replace(is_doubted=np.ones(2, bool), margin_k=np.full(2, 2.0))
    assert (to_floor_s(pool.pool, pool.memory, rooms, pool.now_s) > 0).tolist() == [waits] * 2


def test_one_wild_reading_frees_nobody():
    pool = Blocked("relay", range(20))
    pool.step(indoor_c=0.0)
    assert np.isinf(pool.freed_min()).all()


def test_sg_ready_blocks_that_began_together_reach_their_limits_apart():
    freed_min = Blocked("sg-ready", range(20), schedule_valid_minutes=120).freed_min(dispatches=False)
    assert_gradual(freed_min)
    assert 60 <= freed_min.min() < freed_min.max() <= 120


@pytest.mark.parametrize("fault", ["silence", "expiry"])
def test_houses_with_little_in_reserve_go_sooner_and_still_apart(fault):
    cool, warm = (
        Blocked("relay", range(40), room_c, unheated_c=-5.0).freed_min(**FAULTS[fault])
        for room_c in (20.6, 23.0)
    )
    assert cool.max() <= 75 < warm.max()
    assert_gradual(cool)


@pytest.mark.parametrize("cold", [{"indoor_c": 19.0}, {"tank_c": 38.0}], ids=str)
@pytest.mark.parametrize("kind", ["relay", "sg-ready"])
def test_a_cold_home_does_not_wait(kind, cold):
    assert Blocked(kind, range(20)).freed_min(reference_kw=np.nan, **cold).max() <= 10


@pytest.mark.parametrize("kind", ["relay", "sg-ready"])
def test_an_override_does_not_wait(kind):
    pool = Blocked(kind, range(20))
    for _ in range(8):
        pool.step(heard=False)
    assert pool.blocked.sum() >= 10
    controller.supervise(pool.pool, pool.memory, np.ones(20, bool))
    assert not pool.step(heard=False).any()


def test_gateways_that_report_once_an_hour_are_free_in_time_too():
    pool = Blocked("relay", range(20), max_block_with_tank_minutes=1440)
    for period in range(1, 49):
        pool.step(heard=period % 12 == 0)
    assert pool.blocked.all()
    assert_gradual(pool.freed_min(heard=False))


def test_any_twenty_devices_rarely_have_a_third_of_their_turns_in_five_minutes():
    random = np.random.default_rng(0)
    drawn = random.integers(0, 1_000_000, (5000, 20))
    in_a_row = np.arange(5000)[:, None] + np.arange(20)
    for serials, most, share in ((drawn, 6, 0.01), (in_a_row, 2, 0.0)):
        turns_s = np.sort(stagger_of(serials) * SPAN_S)
        assert ((turns_s[:, most:] - turns_s[:, :-most]).min(axis=1) < 5 * MINUTE_S).mean() <= share


@pytest.mark.parametrize("minutes", [15, 30, 120])
def test_a_schedule_lasts_at_least_its_setting_and_at_most_two_and_a_half_hours(minutes):
    valid_for_s = Blocked("relay", range(50), schedule_valid_minutes=minutes).sent.valid_for_s
    assert minutes * MINUTE_S == valid_for_s.min() < valid_for_s.max() - 25 * MINUTE_S
    assert valid_for_s.max() < 2.5 * HOUR_S
