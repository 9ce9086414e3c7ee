"""Unprotected houses of the outside plant at -5 °C, steered on thermometers that are slow, wrong or gone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from app.control import controller
from app.control.survey import survey
from app.core.devices import Command, Devices
from app.core.flags import Flag
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.kinds.relay.rooms import least_heat
from app.kinds.relay.rooms import seen as rooms
from tests.control.cases import make_pool, make_readings, steady
from tests.outside.plant import Plant
from tests.outside.world import START_S, World

OUTDOOR_C = -5.0
COUNT = 30
DEAR_HOURS = [6, 7, 8, 9, 16, 17, 18, 19, 20, 21]


def new_memory(pool):
    memory = controller.new_memory(pool)
    memory.pool["climate"][:, :2] = OUTDOOR_C + 2, 0.86  # as a plan would store this weather
    memory.pool["climate_s"][...] = START_S
    return memory


def blocked_then(pool, memory, reference_kw, now_s, after_s):
    reference = Series(now_s // HOUR_S * HOUR_S - HOUR_S, np.full(16, reference_kw))
    return (
        controller.dispatch(pool, memory, reference, now_s).schedules.in_force(now_s + after_s)
        == Command.BLOCK
    )


class Homes:
    """The pool asks for nothing in dear hours, and else for more than the houses need."""

    def __init__(self, seed=1):
        hours = np.zeros(24 * 40)
        self.plant = plant = Plant(
            World(hours, hours + OUTDOOR_C, hours), enrolled=True, count=COUNT, seed=seed, protected=False
        )
        devices = Devices(plant.rated_kw, plant.min_c, plant.target_c, plant.max_c)
        self.pool = replace(make_pool(COUNT), devices=devices)
        self.memory, self.blocked = new_memory(self.pool), False
        self.lowest_k, self.errors_k, self.flagged = np.inf, [], np.zeros(COUNT, bool)

    def run(self, days, sensed=lambda read_c, house, time_s: read_c, cheap_share=0.9):
        plant = self.plant
        for _ in range(round(days * DAY_S / SLOT_S)):
            for time_s, house, power_kw, read_c, _ in plant.arrivals():
                readings = make_readings(house, time_s, power_kw, sensed(read_c, house, time_s))
                controller.observe(self.pool, self.memory, readings)
            is_dear = (plant.now_s - START_S) // HOUR_S % 24 in DEAR_HOURS
            reference_kw = 0.0 if is_dear else cheap_share * plant.rated_kw.sum()
            blocked = blocked_then(self.pool, self.memory, reference_kw, plant.now_s, SLOT_S)
            self.errors_k.append(rooms.seen(self.pool, self.memory, plant.now_s).room_c - plant.room_c)
            self.flagged |= np.any(list(self.flags().values()), axis=0)
            plant.step(self.blocked)
            self.blocked, self.lowest_k = blocked, min(self.lowest_k, (plant.room_c - plant.min_c).min())
        return self

    def flags(self):
        return controller.flags(self.pool, self.memory)


def hourly(read_c, house, time_s):
    return np.where((time_s // SLOT_S + house) % 12 == 0, read_c, np.nan)


def on_change(repeats=False):
    sent_c = np.full(COUNT, np.inf)

    def sensed(read_c, house, _):
        has_changed = np.abs(read_c - sent_c[house]) > 0.499
        sent_c[house[has_changed]] = read_c[has_changed]
        return sent_c[house] if repeats else np.where(has_changed, read_c, np.nan)

    return sensed


def frozen(at_c, noise_k=0.0):
    random = np.random.default_rng(1)
    return lambda read_c, *_: random.normal(at_c, noise_k, len(read_c)).round(1)


FAULTS = {
    "frozen": (lambda: frozen(23.0), Flag.SENSOR_STUCK),
    "frozen with noise": (lambda: frozen(22.0, 0.1), Flag.SENSOR_STUCK),
    "too warm": (lambda: lambda read_c, *_: read_c + 4, Flag.SENSOR_TOO_WARM),
    "gone": (lambda: frozen(np.nan), Flag.SENSOR_SILENT),
}


@pytest.mark.parametrize(
    "sensed", [hourly, on_change(), on_change(repeats=True)], ids=["hourly", "on change", "repeated"]
)
def test_rooms_are_known_between_readings_and_no_healthy_thermometer_is_flagged(sensed):
    homes = Homes().run(6, sensed)
    assert np.std(homes.errors_k[288:]) < 0.25
    assert homes.lowest_k > -0.5
    assert not homes.flagged.any()
    assert np.isfinite(survey(homes.pool, homes.memory, homes.plant.now_s).gauges.temperature_c).all()


@pytest.mark.parametrize("healthy_days", [0, 2])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_thermometer_is_flagged_within_a_day_and_starves_no_house(fault, healthy_days):
    new_sensor, flag = FAULTS[fault]
    sensed, homes = new_sensor(), Homes().run(healthy_days)
    homes.run(1, sensed)
    # A home that never had a thermometer has no fault.
    assert homes.flagged.tolist() == [bool(healthy_days) or fault != "gone"] * COUNT
    assert homes.flags()[flag].mean() >= 0.8 * homes.flagged.mean()
    assert homes.run(2, sensed).run(2, sensed, cheap_share=0.0).lowest_k > -1.5


def test_a_doubted_thermometer_is_not_used_and_is_trusted_again_after_a_repair():
    homes = Homes().run(2).run(1, frozen(23.0)).run(1, frozen(23.0))
    assert np.abs(homes.errors_k[-288:]).mean() < 0.6
    assert np.isnan(survey(homes.pool, homes.memory, homes.plant.now_s).gauges.temperature_c).all()
    assert not np.any(list(homes.run(1).flags().values()))


def test_a_thermometer_that_creeps_up_beside_a_stove_starves_no_house():
    homes = Homes().run(2)
    lit_s = homes.plant.now_s
    homes.run(3, lambda read_c, _, time_s: read_c + min((time_s - lit_s) / HOUR_S, 6.0), cheap_share=0.5)
    assert homes.lowest_k > -1.5


@pytest.mark.parametrize("thermostat_c", [20.0, 21.5, np.nan])
def test_a_pool_has_a_plan_before_any_thermometer_has_reported(thermostat_c):
    pool = make_pool(4)
    pool = replace(pool, devices=replace(pool.devices, thermostat_c=np.full(4, thermostat_c)))
    memory, situation = controller.new_memory(pool), steady(pool, START_S)[1]
    controller.observe(pool, memory, make_readings(np.arange(4), START_S, 1.5, np.nan))
    plan = controller.replan(pool, memory, situation, START_S)
    assert plan.alerts == ()
    assert plan.reference_kw.values.mean() == pytest.approx(6.0, rel=0.3)


def test_airing_a_room_raises_no_doubt():
    homes = Homes().run(2).run(1 / 48, lambda read_c, *_: read_c - 4).run(1 / 24)
    assert not survey(homes.pool, homes.memory, homes.plant.now_s).implausible.any()


def test_a_gateway_s_outage_is_not_held_against_its_thermometer():
    homes = Homes().run(2, hourly)
    homes.plant.arrivals, arrivals = list, homes.plant.arrivals
    homes.run(1.5)
    arrivals()
    homes.plant.arrivals = arrivals
    assert not homes.run(0.5, hourly).flagged.any()


_VALUES = st.lists(
    st.tuples(st.floats(-10, 50) | st.just(np.nan), st.floats(0, 20) | st.just(np.nan)), min_size=1
)


@settings(max_examples=6, deadline=None, phases=[Phase.generate])
@given(
    values=_VALUES, periods=st.sampled_from([1, 6, 40]), wander_k=st.floats(0, 0.5), seed=st.integers(0, 99)
)
def test_the_least_heat_is_allowed_whatever_is_read(values, periods, wander_k, seed):
    """Every home gets the drawn readings in its own order. Half read near the top, the most harmful lie."""
    pool, random = make_pool(40, max_block_minutes=1440), np.random.default_rng(seed)
    memory, values, lie_k, released = new_memory(pool), np.array(values), np.zeros(40), []
    for period in range(2 * 288):
        if period % periods == 0:
            read_c, power_kw = values[random.integers(len(values), size=40)].T
        lie_k = (lie_k + random.normal(0, wander_k, 40)).clip(-1, 1)
        read_c[:20], now_s = 22.5 + lie_k[:20], START_S + period * SLOT_S
        controller.observe(pool, memory, make_readings(np.arange(40), now_s, power_kw, read_c, 55.0))
        released.append(~blocked_then(pool, memory, 0.0, now_s, 0))

    # The most that the pump could lift the house, against what holds its floor, over every span.
    lacking_kh = (
        np.cumsum(0.85 * (19.5 - OUTDOOR_C - 2) - 0.86 * least_heat.MOST_LIFT_K * np.array(released), axis=0)
        / 12
    )
    worst_kh = (lacking_kh - np.minimum.accumulate(np.minimum(lacking_kh, 0))).max()
    assert worst_kh <= 3.5 * least_heat.LONGEST_TIME_CONSTANT_H + 5  # a command takes some periods to act
