"""A pump of Holm's own equations, which shares no code or figure with the fleet's."""

import numpy as np
import pytest

from app.core.devices import Readings
from app.core.timegrid import DAY_S, QUARTER_S, SLOT_S
from app.learning.cycles.prediction import predict
from app.learning.cycles.pumps import Blocks, Outdoors, new_pumps
from app.learning.cycles.settings import settings_of
from app.learning.cycles.tracking import follow
from tests.control.cases import at_s, make_pool
from validation.holm_2015 import no_blocks

START_S, DAYS = at_s("2024-01-15T00:00Z"), 8
OUTDOORS = Outdoors(START_S, 2 + 5 * np.sin(np.arange(96 * DAYS) * 2 * np.pi / 96))
FREE = no_blocks(1)


def lived(*, window_k=None, integral_k_min=None, curves_c=(38.0, 38.0), every_min=5):
    """Return the readings of eqs. 2.1 to 2.5. The curve changes after two days."""
    forward_c, integral, runs, rows = 35.0, 0.0, False, []
    for minute in range(DAYS * 1440):
        error_k = curves_c[minute > 2880] - 0.9 * OUTDOORS.temperature_c[minute // 15] - forward_c
        if window_k:
            runs = (runs or error_k > window_k) and error_k > -window_k
        else:
            integral = min(max(integral + error_k, 0), integral_k_min)
            runs = (runs or integral == integral_k_min) and integral > 0
        forward_c += (60 - forward_c) / 50 if runs else (21 - forward_c) / 70
        rows.append((3.2 if runs else 0.02, forward_c))
    power_kw, forward_c = np.array(rows).T.reshape(2, -1, every_min)
    count = len(power_kw)
    time_s = START_S + 60 * every_min * np.arange(1, count + 1)
    sensors = power_kw.mean(axis=1), np.full(count, 21.0), np.full(count, np.nan), forward_c[:, -1].copy()
    return Readings(np.zeros(count, np.int64), time_s, *sensors)


def learned(readings, blocks=FREE, outdoors=OUTDOORS):
    pumps = new_pumps(make_pool(1).devices)
    follow(pumps, readings, blocks, outdoors)
    return pumps


@pytest.mark.parametrize("every_min", [1, 5])
@pytest.mark.parametrize("trigger", [{"window_k": 4.0}, {"integral_k_min": 100.0}], ids=str)
def test_the_curve_the_trigger_and_the_time_constants_are_estimated(trigger, every_min):
    found = settings_of(learned(lived(**trigger, every_min=every_min)))
    assert found.learned[0] and found.on_integral[0] == ("integral_k_min" in trigger)
    assert found.limit[0] == pytest.approx(*trigger.values(), rel=0.15)
    assert found.curve_c[0] == pytest.approx(38, abs=0.5)
    assert found.curve_slope[0] == pytest.approx(-0.9, abs=0.06)
    assert (found.tau_on_min[0], found.tau_off_min[0]) == pytest.approx((50, 70), rel=0.12)
    assert np.isnan(found.tank_start_c[0])


def test_a_curve_that_is_turned_up_is_learned_again():
    found = settings_of(learned(lived(window_k=3.0, curves_c=(38.0, 43.0))))
    assert found.curve_c[0] == pytest.approx(43, abs=0.5)


def test_a_blocked_pump_stands_by_and_then_catches_up():
    readings = lived(window_k=3.0)
    pumps, now_s = learned(readings), int(readings.time_s[-1])
    blocked_kw = predict(pumps, FREE, OUTDOORS, now_s, blocked=True).power_kw[0]
    assert blocked_kw[1:] == pytest.approx(0.02, abs=0.01)
    held = Blocks(np.ones(1, bool), np.full(1, now_s), np.zeros(1, np.int64))
    after_kw = predict(pumps, held, OUTDOORS, now_s + 2 * QUARTER_S).power_kw[0]
    assert after_kw[:2] == pytest.approx(3.2, abs=0.1)
    assert 0.8 < after_kw.mean() < 2.2


def test_nothing_is_predicted_without_grounds():
    readings, end_s = lived(window_k=3.0), START_S + DAYS * DAY_S
    always_blocked = Blocks(np.ones(1, bool), np.full(1, START_S), np.zeros(1, np.int64))
    last_year = OUTDOORS._replace(start_s=START_S - 365 * DAY_S)
    cases = {
        "silent": (learned(readings), end_s + 7 * SLOT_S),
        "seldom heard": (learned(lived(window_k=3.0, every_min=15)), end_s),
        "no cycle of its own": (learned(readings, always_blocked), end_s),
        "no weather": (learned(readings, outdoors=last_year), end_s),
    }
    for name, (pumps, start_s) in cases.items():
        assert np.isnan(predict(pumps, FREE, OUTDOORS, start_s).power_kw).all(), name


def test_it_recovers_from_days_of_nonsense_gaps_and_repeats():
    readings, rng = lived(window_k=3.0), np.random.default_rng(1)
    readings.forward_c[288:576] = rng.uniform(-5, 100, 288)
    readings.power_kw[400:700] = rng.uniform(0, 12, 300)
    readings.forward_c[700:900] = 30.0
    pumps = learned(readings.take(np.repeat(np.flatnonzero(rng.random(len(readings)) > 0.03), 2)))
    assert settings_of(pumps).curve_c[0] == pytest.approx(38, abs=0.7)
    power_kw = predict(pumps, FREE, OUTDOORS, START_S + DAYS * DAY_S).power_kw
    assert power_kw.min() >= 0 and 2.5 < power_kw.max() < 3.5
