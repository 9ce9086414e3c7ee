"""The nightly fit, on the sensors that homes have."""

import numpy as np
import pytest

from app.core.devices import Readings
from app.core.flags import Flag
from app.learning.house.model import HouseModels, cop
from app.learning.house.nightly import Chunk, fit_chunk
from tests.support.houses import HOUSE, heat_loss_kw_k, record, time_constant_h

DAYS = 14
RECORD = record(days=DAYS, step_s=300)
TIME_S, ROOM_C = 300 * np.arange(DAYS * 288), RECORD.indoor_c[0]
POWER_KW = (RECORD.heat_kw / cop(RECORD.outdoor_c))[0]


def on_change(room_c, step_k=0.5):
    sent_c, last_c = np.full(len(room_c), np.nan), np.inf
    for row, each_c in enumerate(room_c):
        if abs(each_c - last_c) >= step_k:
            sent_c[row] = last_c = round(each_c, 1)
    return sent_c


def repeated(sent_c):
    return sent_c[np.maximum.accumulate(np.where(np.isnan(sent_c), 0, np.arange(len(sent_c))))]


def hourly(room_c):
    return np.where(TIME_S % 3600 == 1200, room_c.round(1), np.nan)


def replaced(room_c, rows, value):
    room_c = room_c.copy()
    room_c[rows] = value
    return room_c


def fitted(sent_c, power_kw=POWER_KW):
    """Fit a house whose meter gives quarter-hours, and whose thermometer has rows of its own."""
    is_sent, quarter_kw = ~np.isnan(sent_c), power_kw.reshape(-1, 3).mean(axis=1)
    time_s = np.r_[TIME_S[is_sent] + 7, TIME_S[::3] + 900]
    values = np.full((3, len(time_s)), np.nan)
    values[1, : is_sent.sum()], values[0, is_sent.sum() :] = sent_c[is_sent], quarter_kw
    order, yes = np.argsort(time_s), np.ones(1, bool)
    readings = Readings(np.zeros_like(time_s), time_s[order], *values[:, order])
    weather = (each.reshape(-1, 6).mean(axis=1) for each in (RECORD.outdoor_c, RECORD.solar_w_m2))
    period_s = np.full(len(time_s), 900)
    return fit_chunk(Chunk(0, readings, period_s, values[2], *weather, HouseModels.unknown(1), yes, yes))


@pytest.mark.parametrize(
    ("sent_c", "impossible"),
    [
        (hourly(ROOM_C), 0),
        (on_change(ROOM_C), 0),
        (repeated(on_change(ROOM_C)), 0),
        (hourly((2 * ROOM_C).round() / 2), 0),
        (hourly(replaced(ROOM_C, slice(1200, 1248), 0.0)), 4),
        (replaced(on_change(ROOM_C), [500, 900, 901, 2000, 3000], [85, 0, 0, 127, -127]), 5),
        (replaced(ROOM_C, slice(1200, 1260), ROOM_C[1200:1260] + 14), 60),
    ],
    ids=["hourly", "on change", "repeated", "half degrees", "zeros", "codes", "in the sun"],
)
def test_slow_and_faulty_thermometers_give_the_house_back(sent_c, impossible):
    outcome = fitted(sent_c)
    assert outcome.models.identified.all()
    assert outcome.models.heat_loss_kw_k == pytest.approx(heat_loss_kw_k(HOUSE), rel=0.06)
    assert outcome.models.time_constant_h == pytest.approx(time_constant_h(HOUSE), rel=0.12)
    assert (outcome.impossible[0], outcome.frozen_h[0]) == (impossible, 0)
    assert not outcome.raised[Flag.SENSOR_STUCK].any()


def test_a_coarse_thermometer_is_stuck_only_if_the_room_must_have_moved():
    last = slice(-36 * 12, None)
    sent_c = hourly(replaced((2 * ROOM_C).round() / 2, last, 21.0))
    even_kw = heat_loss_kw_k(HOUSE) * (21 - RECORD.outdoor_c[0]) / cop(RECORD.outdoor_c[0])
    healthy = fitted(sent_c, replaced(POWER_KW, last, even_kw[last]))
    frozen = fitted(sent_c, replaced(POWER_KW, last, even_kw[last] * (np.arange(36 * 12) % 288 < 144)))
    assert [each.raised[Flag.SENSOR_STUCK][0] for each in (healthy, frozen)] == [False, True]
    assert frozen.frozen_h[0] == pytest.approx(36, abs=2)
