import json
from dataclasses import replace

import numpy as np
import pytest

from app.control import controller
from app.core.records import Situation
from app.core.rollup import Channel
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S
from tests.control.cases import MODEL, at_s, make_history, make_pool

NOW_S = at_s("2024-01-29T10:30Z")
POOL = make_pool(band_c=(13.5, 21.5, 29.5))  # wide enough for a record made with no feedback
TRUE = MODEL | {"time_constant_h": 57.0, "resistance_k_kw": 15.0, "solar_k_per_kw_m2": 20.0}


def recorded(days=21, *, sun=1.0, noise_k=0.01, model=None):
    """Return the situation of a pool that follows Biegel's eq. 5 with the parameters `TRUE`."""
    rng, day = np.random.default_rng(1), np.arange(round(days * 96)) / 96
    outdoor_c = 3 + 4 * np.sin(day * 1.1) + 2 * np.sin(2 * np.pi * day)
    cloud = np.repeat(rng.uniform(0, 1, len(day)), 96)[: len(day)]
    solar_kw_m2 = sun * 0.4 * cloud * np.maximum(np.cos(2 * np.pi * day), 0)
    power_kw = np.repeat(rng.uniform(0, 2, len(day)), 16)[: len(day)]
    retention, indoor_c = np.exp(-0.25 / TRUE["time_constant_h"]), [21.5]
    for steady_c in outdoor_c + 2.5 + 20 * solar_kw_m2 + 15 * power_kw:
        indoor_c.append(steady_c + retention * (indoor_c[-1] - steady_c))
    indoor_k = np.convolve(indoor_c, [0.5, 0.5], "valid") - 21.5 + rng.normal(0, noise_k, len(day))
    start_s = NOW_S - round(days * DAY_S)
    weather = Weather(Series(start_s, outdoor_c), Series(start_s, 1000 * solar_kw_m2))
    return Situation(
        model, make_history(POOL, start_s, power_kw, indoor_k), Series(), weather, Series(), Series()
    )


def assert_recovered(fit):
    assert fit.accepted
    assert fit.holdout_rmse < 0.2 < fit.in_use_rmse
    for name in ("time_constant_h", "resistance_k_kw"):
        assert fit.parameters[name] == pytest.approx(TRUE[name], rel=0.2)


def test_a_fit_recovers_a_known_model():
    fit = controller.fit(POOL, recorded(), NOW_S)
    assert_recovered(fit)
    assert fit.parameters["solar_k_per_kw_m2"] == pytest.approx(20, rel=0.2)
    assert fit.hours == pytest.approx(21 * 24, abs=1)
    assert json.loads(json.dumps(fit.parameters, allow_nan=False)) == fit.parameters


def test_a_fit_that_predicts_worse_than_the_model_in_use_is_not_accepted():
    situation = recorded(model=TRUE)
    # Meters that read half mislead the fit; the held-out days are right.
    situation.history.sums[: -4 * 96, Channel.ENERGY_KWH] *= 0.5
    fit = controller.fit(POOL, situation, NOW_S)
    assert fit.in_use_rmse < fit.holdout_rmse
    assert not fit.accepted


def test_holes_in_telemetry_and_weather_are_left_out():
    situation = recorded()
    situation.history.sums[500:700] = 0
    situation.history.sums[::37] = 0
    situation.weather.temperature_c.values[1200:1300] = np.nan
    fit = controller.fit(POOL, situation, NOW_S)
    assert_recovered(fit)
    assert fit.hours == pytest.approx((2016 - 300) * 36 / 37 / 4, abs=2)


def test_a_pool_with_no_record_of_the_sun_is_learned():
    situation = recorded(sun=0.0)
    weather = replace(situation.weather, solar_w_m2=Series())
    assert_recovered(controller.fit(POOL, replace(situation, weather=weather), NOW_S))


def test_there_is_no_fit_without_enough_history_or_without_weather():
    assert controller.fit(POOL, recorded(days=0.5), NOW_S) is None
    assert controller.fit(POOL, replace(recorded(), weather=Weather()), NOW_S) is None


@pytest.mark.parametrize("stuck", ["thermometers", "meters"])
def test_stuck_sensors_do_not_replace_a_good_model(stuck):
    situation = recorded(model=TRUE)
    channel = Channel.INDOOR_KH if stuck == "thermometers" else Channel.ENERGY_KWH
    situation.history.sums[:, channel] = 0.0
    fit = controller.fit(POOL, situation, NOW_S)
    assert fit is None or not fit.accepted, fit
