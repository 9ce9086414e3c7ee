import numpy as np
import pytest

from app.control import controller
from app.core.devices import Command
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, SLOT_S
from app.core.trades import Activation, Direction
from app.dispatch.target import Target
from tests.control.cases import RATED_KW, at_s, make_pool, make_readings

UP, DOWN = Direction.UP, Direction.DOWN
START_S = at_s("2024-01-15T12:00Z")
COUNT, REFERENCE_KW = 200, 400.0
REFERENCE = Series(START_S - DAY_S, np.full(192, REFERENCE_KW))


def minutes(direction, power_kw, start, end):
    return Activation(direction, power_kw, START_S + start * MINUTE_S, START_S + end * MINUTE_S)


class Bench:
    """Pumps that obey within the minute, and whose response has been learned. Minute 0 is `START_S`."""

    def __init__(self, **settings):
        self.pool = make_pool(COUNT, **{"lock_minutes": 5} | settings)
        self.memory, self.indoor_c = controller.new_memory(self.pool), np.linspace(21.0, 22.0, COUNT)
        self.memory.pool["climate"][:, :2] = 21.5, 0.01  # nothing warms or cools these rooms
        self.now_s, self.activations, self.running = START_S - 8 * HOUR_S, (), [np.ones(COUNT, bool)]
        self.activations = tuple(minutes(UP, 400, start, start + 10) for start in range(-480, -120, 20))
        self.run(480)
        self.activations = ()

    def tell(self, *activations):
        self.activations = activations
        self.schedules = controller.dispatch(
            self.pool, self.memory, REFERENCE, self.now_s, activations
        ).schedules

    def released(self):
        return self.schedules.in_force(self.now_s) != Command.BLOCK

    def run(self, count):
        """Return the change from the reference in each of the next `count` minutes."""
        for _ in range(count):
            if self.now_s % SLOT_S == 0:
                power_kw = RATED_KW * np.mean(self.running[-5:], axis=0)
                readings = make_readings(np.arange(COUNT), self.now_s, power_kw, self.indoor_c)
                controller.observe(self.pool, self.memory, readings)
                self.tell(*self.activations)
            self.running.append(self.released())
            self.now_s += MINUTE_S
        return RATED_KW * np.sum(self.running[-count:], axis=1) - REFERENCE_KW


def near(*stretches):
    """Each stretch is a power and its minutes."""
    return pytest.approx(np.repeat(*zip(*stretches, strict=True)), abs=20)


@pytest.mark.parametrize("direction", Direction)
@pytest.mark.parametrize("minute", [1, 4, 7, 13])
def test_an_activation_that_starts_now_is_followed_at_once_and_held(direction, minute):
    bench = Bench()
    bench.run(minute)
    bench.tell(minutes(direction, 200, minute, 30))
    assert bench.run(45 - minute) == near((direction.sign * 200, 30 - minute), (0, 15))


@pytest.mark.parametrize(
    ("activations", "expected"),
    [
        pytest.param([(UP, 60, 15, 30)], [(0, 15), (-60, 15), (0, 15)], id="partial"),
        pytest.param(
            [(UP, 100, 5, 30), (UP, 80, 15, 40)],
            [(0, 5), (-100, 10), (-180, 15), (-80, 10), (0, 5)],
            id="overlapping",
        ),
        pytest.param([(UP, 100, 15, 45), (DOWN, 100, 30, 45)], [(0, 15), (-100, 15), (0, 15)], id="opposed"),
        pytest.param([(UP, 150, 15, 30), (UP, 150, 30, 45)], [(0, 15), (-150, 30)], id="back to back"),
        pytest.param(
            [(UP, 150, 15, 30), (DOWN, 150, 30, 45)], [(0, 15), (-150, 15), (150, 15)], id="reversed"
        ),
    ],
)
def test_activations_known_ahead_are_followed_period_by_period(activations, expected):
    bench = Bench()
    bench.activations = tuple(minutes(*each) for each in activations)
    assert bench.run(45) == near(*expected)


def test_an_activation_off_the_grid_gets_its_energy_in_each_quarter_hour():
    bench = Bench()
    bench.activations = (minutes(UP, 150, 7, 22),)
    assert bench.run(45).reshape(3, 15).mean(axis=1) == pytest.approx([-80, -70, 0], abs=10)


def test_a_shortened_activation_ends_at_once_and_is_not_made_up():
    bench = Bench()
    bench.activations = (minutes(UP, 200, 15, 60),)
    bench.run(27)
    bench.tell(minutes(UP, 200, 15, 27))
    assert bench.run(33) == near((0, 33))


def test_an_activation_cancelled_before_its_start_switches_nothing():
    bench, undisturbed = Bench(), Bench()
    bench.activations = (minutes(UP, 200, 15, 30),)
    bench.run(12)
    bench.tell()
    assert bench.run(18).tolist() == undisturbed.run(30)[12:].tolist()


def test_an_activation_waits_for_locks():
    bench = Bench(lock_minutes=30)
    bench.activations = (minutes(UP, 400, 5, 10),)
    bench.run(11)
    bench.tell(minutes(UP, 400, 5, 10), minutes(DOWN, 400, 11, 60))
    bench.run(49)
    switches = np.diff(bench.running[-70:], axis=0)
    held_min = np.concatenate([np.diff(np.flatnonzero(relay)) for relay in switches.T])
    assert held_min.min() >= 30
    assert bench.running[-1].mean() > 0.9


def test_an_activation_blocks_no_cold_house():
    bench = Bench()
    bench.indoor_c[:20] = 19.0
    bench.run(46)
    bench.tell(minutes(UP, 400, 46, 60))
    assert bench.released()[:20].all()
    assert bench.released()[20:].mean() < 0.05


def test_the_cap_holds_against_a_down_activation():
    bench = Bench(max_kw=550.0)
    bench.activations = (minutes(DOWN, 300, 15, 45),)
    assert 450 < REFERENCE_KW + bench.run(60).max() <= 550


def test_a_steady_activation_is_the_same_at_every_second():
    target = Target(REFERENCE, [minutes(UP, 33.3, 0, 15)])
    assert {target.activated_kw(START_S + second) for second in range(900)} == {-33.3}


def test_what_an_activation_fell_short_by_is_not_made_up_afterwards():
    target = Target(REFERENCE, [minutes(UP, 200, 0, 20)])
    assert target.power_kw(START_S + 20 * MINUTE_S, lambda _: 300.0) == REFERENCE_KW
    assert target.power_kw(START_S + 5 * MINUTE_S, lambda _: 300.0) < 200
