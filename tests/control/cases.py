"""Pools and what is known of them, made by hand."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from app.control import controller
from app.core.devices import Devices, Readings
from app.core.pool import Pool
from app.core.records import Situation
from app.core.rollup import Channel, Rollup
from app.core.series import Series, Weather
from app.core.settings import control_settings
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_H, QUARTER_S, floor_s, to_epoch_s
from app.market import calendar

RATED_KW = 4.0


def at_s(text):
    return to_epoch_s(datetime.fromisoformat(text))


def make_pool(count=100, band_c=(19.5, 21.5, 23.5), *, zone="DK1", max_kw=None, ramp_kw=None, **settings):
    devices = Devices(*(np.full(count, value, float) for value in (RATED_KW, *band_c)))
    return Pool(zone, "relay", devices, control_settings(settings), max_kw, ramp_kw)


def make_readings(device, time_s, power_kw=0.0, indoor_c=21.5, tank_c=np.nan):
    columns = np.broadcast_arrays(np.atleast_1d(device), time_s, power_kw, indoor_c, tank_c)
    kinds = (np.int64, np.int64, float, float, float)
    return Readings(*(column.astype(kind).ravel() for column, kind in zip(columns, kinds, strict=True)))


def make_history(pool, start_s, power_kw, indoor_k):
    """Return the roll-up of a pool whose mean house did this in each quarter-hour."""
    count, sums = len(pool.devices), np.zeros((len(power_kw), len(Channel)))
    sums[:, Channel.ENERGY_KWH] = sums[:, Channel.RELEASED_KWH] = count * power_kw * QUARTER_H
    sums[:, Channel.REPORTED_KWH] = sums[:, Channel.EXPECTED_KWH] = pool.rated_kw * QUARTER_H
    sums[:, Channel.INDOOR_H] = count * QUARTER_H
    sums[:, Channel.INDOOR_KH] = count * QUARTER_H * indoor_k
    return Rollup(start_s, sums)


# The mean house needs (21.5 - 2.5 - outdoor) / 10 kW.
MODEL = {
    "time_constant_h": 33.0,
    "resistance_k_kw": 10.0,
    "cop_slope_per_k": 0.0,
    "solar_k_per_kw_m2": 10.0,
    "daily_gains_k": [2.5, 0.0, 0.0, 0.0, 0.0],
    "fast_time_constant_h": 1.5,
    "fast_k_kw": 0.0,
    "fast_solar_k_per_kw_m2": 0.0,
}
HOLDING_KW = 1.5  # at the default 4 °C outdoors


def local_hour(zone, starts_s):
    return calendar.local_s(zone, starts_s) % DAY_S / HOUR_S


def cheap_nights(hour):
    return np.select([hour < 6, (hour >= 17) & (hour < 21)], [20.0, 250.0], 100.0)


def steady(pool, now_s, *, price=cheap_nights, indoor_k=0.0, outdoor_c=4.0, **changes):
    """Return the memory and the situation of a pool that has held one temperature for three days."""
    count, first_s = len(pool.devices), floor_s(now_s, HOUR_S) - 14 * DAY_S
    starts_s = np.arange(first_s, calendar.published_until_s(pool.zone, now_s), QUARTER_S)
    power_kw = max(float(pool.devices.target_c.mean()) + indoor_k - 2.5 - outdoor_c, 0.0) / 10
    memory = controller.new_memory(pool)
    indoor_c = pool.devices.target_c + indoor_k
    controller.observe(pool, memory, make_readings(np.arange(count), now_s, power_kw, indoor_c))
    situation = Situation(
        model=MODEL,
        history=make_history(pool, floor_s(now_s, QUARTER_S) - 3 * DAY_S, np.full(288, power_kw), indoor_k),
        prices_eur_mwh=Series(first_s, price(local_hour(pool.zone, starts_s))),
        weather=Weather(*(Series(first_s, np.full(18 * 96, value)) for value in (outdoor_c, 0.0))),
        purchased_kw=Series(),
        reference_kw=Series(),
    )
    return memory, replace(situation, **changes)
