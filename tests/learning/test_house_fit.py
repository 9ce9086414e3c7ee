from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from app.core.devices import Readings
from app.learning.house import kalman
from app.learning.house.building import fit_building
from app.learning.house.fit import fit_houses, track
from app.learning.house.metering import series_of
from app.learning.house.model import LOSS, HouseSeries, Status, cop
from app.learning.house.screening import screen
from app.learning.house.unknowns import systems_at, unknowns_of
from tests.support import houses
from tests.support.houses import HOUSE, heat_loss_kw_k, record, time_constant_h, together

RECORD = record()


def changed(**columns):
    """Return the record with `name=(steps, value)` put in."""
    arrays = {name: getattr(RECORD, name).copy() for name in columns}
    for name, (steps, value) in columns.items():
        arrays[name][0, steps] = value
    return replace(RECORD, **arrays)


def test_the_likelihood_is_that_of_the_readings_joint_normal_distribution():
    systems = systems_at(unknowns_of(fit_houses(RECORD))[:, None], np.array([3]), 0.5)
    observed = screen(changed(indoor_c=([7, 8, 60], np.nan)).take(slice(None), 0, 90))[0]
    cost = kalman.score(systems, observed, np.array([0]), 1.0, 48)[0][0]

    a, b, noise, sensor_k2, start = (each[0, 0] for each in systems)
    indoor_c, inputs = observed.indoor_c[0], observed.inputs[0]
    mean_c, spread = start @ np.append(indoor_c[0], inputs[0]), np.diag([sensor_k2, 4.0, 4.0])
    mean_c[0], means_c, joint = indoor_c[0], [], np.zeros((89, 89))
    for step in range(89):
        mean_c, spread = a @ mean_c + b @ inputs[step], a @ spread @ a.T + noise
        means_c.append(mean_c[0])
        later = [(np.linalg.matrix_power(a, ahead) @ spread)[0, 0] for ahead in range(89 - step)]
        joint[step, step:] = joint[step:, step] = later
    known = ~np.isnan(indoor_c[1:])
    normal = multivariate_normal(np.array(means_c)[known], (joint + sensor_k2 * np.eye(89))[known][:, known])
    assert cost == pytest.approx(-normal.logpdf(indoor_c[1:][known]) - known.sum() * np.log(2 * np.pi) / 2)


def test_huts_and_schools_are_recovered_within_their_stated_errors():
    rng = np.random.default_rng(2)
    kinds = [
        {name: size * value * rng.uniform(0.6, 1.6) for name, value in HOUSE.items()}
        for size in np.geomspace(0.2, 30, 20)
    ]
    models = fit_houses(together([record(house, seed=seed) for seed, house in enumerate(kinds)]))
    assert models.identified.all()
    assert (models.states == 3).all()
    misses = np.log(models.heat_loss_kw_k / [heat_loss_kw_k(house) for house in kinds])
    assert np.abs(misses).max() < 0.1
    assert 0.5 < np.sqrt(np.mean(misses**2 / models.covariance[:, LOSS, LOSS])) < 1.5
    assert models.time_constant_h == pytest.approx([time_constant_h(house) for house in kinds], rel=0.15)


def test_a_house_gets_no_state_that_it_lacks():
    no_heater = HOUSE | {"ch": 1e-4}
    models = fit_houses(together([record(no_heater | {"ce": 1e-4, "ci": 8.0}), record(no_heater), RECORD]))
    assert models.states.tolist() == [1, 2, 3]


def test_gaps_spikes_and_stuck_stretches_do_not_bend_the_fit():
    damaged = [
        changed(indoor_c=(slice(200, 350), np.nan), heat_kw=(slice(200, 350), np.nan)),
        changed(heat_kw=(slice(100, 130), np.nan), outdoor_c=(slice(400, 406), np.nan)),
        changed(indoor_c=(np.arange(672) % 4 != 0, np.nan)),
        changed(indoor_c=([50, 300, 301, 500], [0.0, 45.0, 45.0, 3.0])),
        changed(indoor_c=(slice(300, 450), 21.3)),
        changed(outdoor_c=(slice(300, 450), 12.0)),
    ]
    models = fit_houses(together(damaged))
    assert models.identified.all()
    assert models.heat_loss_kw_k == pytest.approx(heat_loss_kw_k(HOUSE), rel=0.05)
    assert models.time_constant_h == pytest.approx(time_constant_h(HOUSE), rel=0.1)
    assert models.hours[4] == pytest.approx(336 - 75, abs=1)


def test_a_house_that_cannot_be_identified_says_why_and_harms_no_other():
    everywhere, noise = slice(None), np.random.default_rng(0).normal(0, 0.1, 672)
    cases = [
        (changed(indoor_c=(slice(40, None), np.nan)), Status.TOO_LITTLE_DATA),
        (changed(outdoor_c=(everywhere, np.nan)), Status.TOO_LITTLE_DATA),
        (changed(indoor_c=(everywhere, 21.0)), Status.STUCK_SENSOR),
        (changed(heat_kw=(everywhere, 0.0)), Status.NO_HEATING),
        (changed(indoor_c=(everywhere, 21 + noise)), Status.TOO_UNCERTAIN),
        (
            changed(
                indoor_c=(everywhere, 21 + noise), heat_kw=(everywhere, 3.0), outdoor_c=(everywhere, 5.0)
            ),
            Status.TOO_UNCERTAIN,
        ),
        (RECORD, Status.IDENTIFIED),
    ]
    models = fit_houses(together([series for series, _ in cases]))
    assert models.status.tolist() == [status for _, status in cases]
    assert models.coordinates[-1] == pytest.approx(fit_houses(RECORD).coordinates[0])
    assert np.isfinite(models.time_constant_h).all()


def test_a_fit_from_an_earlier_model_agrees_with_a_fresh_one():
    earlier = fit_houses(RECORD.take(slice(None), 0, 500))
    assert fit_houses(RECORD, earlier=earlier).heat_loss_kw_k == pytest.approx(
        fit_houses(RECORD).heat_loss_kw_k, rel=0.01
    )
    tracked = track(earlier, changed(heat_kw=(slice(600, None), np.nan)))
    assert tracked.state_s == 601 * 1800 - 1800
    assert tracked.state_c[0, 0] == pytest.approx(RECORD.indoor_c[0, 600], abs=0.1)


def test_two_rooms_share_heat_through_a_wall():
    rng, steps, wall_kw_k = np.random.default_rng(4), 1000, 0.1
    rooms = [HOUSE | {"hia": 0.0}, HOUSE | {"hia": 0.0, "ci": 1.0, "hea": 0.08}]
    a, b = np.zeros((6, 6)), np.zeros((6, 4))
    for at, room in zip((0, 3), rooms, strict=True):
        a[at : at + 3, at : at + 3], b[at : at + 3, [at // 3, 2, 3]] = houses.equations(room)
        a[at + 1, [at + 1, 3 - at]] += np.array([-1, 1]) * wall_kw_k / room["ce"]  # eq. 2
    heat_kw = np.array([houses.switched_kw(rng, steps, 1800, on_kw) for on_kw in (6.0, 2.0)])
    weather = houses.weather(rng, steps, 1800)
    indoor_c = houses.stepped(a, b, np.vstack([heat_kw, *weather]).T, 20.0, 1800, rng, 0.02).T[::3]
    outdoor_c, solar_w_m2 = (np.tile(each, (2, 1)) for each in weather)
    building = fit_building(HouseSeries(0, 1800, indoor_c, outdoor_c, heat_kw, solar_w_m2), 800)
    felt_kw_k = [1.5 / (1.5 + room["hea"] + wall_kw_k) * np.array([room["hea"], wall_kw_k]) for room in rooms]
    assert building.heat_loss_kw_k[0] == pytest.approx(np.sum(felt_kw_k, axis=0)[0], rel=0.07)
    assert building.shares[0, 1] * building.rooms.heat_loss_kw_k[0] == pytest.approx(felt_kw_k[0][1], rel=0.3)
    assert building.time_constant_h[0] == pytest.approx(-1 / np.linalg.eigvals(a).real.max(), rel=0.1)
    assert building.holdout_rmse_k < 0.25


def test_readings_become_steps_with_the_tanks_heating_left_out():
    time_s = np.tile(np.arange(1, 19) * 300, 2) + np.repeat([0, 60], 18)
    tank_c = np.r_[np.full(6, 48.0), 50, 52, np.full(10, 52.0), np.full(18, np.nan)]
    readings = Readings(np.repeat([0, 1], 18), time_s, np.full(36, 3.0), 20 + time_s / 3600, tank_c)
    readings = readings.take(~np.isin(np.arange(36), [25, 26, 27, 28]))
    series, hot_water_kw, _ = series_of(readings, np.full(32, 300), 0, np.zeros((3, 3)), np.zeros((3, 3)))
    expected_kw = [[3, 2, 3], [3, np.nan, 3], [np.nan] * 3]
    np.testing.assert_allclose(series.heat_kw / cop(np.zeros(1)), expected_kw)
    np.testing.assert_allclose(series.indoor_c, [[np.nan, 20.5, 21]] * 2 + [[np.nan] * 3])
    assert hot_water_kw == pytest.approx([3 * 2 / 18, 0, 0])
