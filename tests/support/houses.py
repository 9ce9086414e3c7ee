"""Houses that follow Albano's equations exactly, stepped by SciPy rather than by the code under test."""

import numpy as np
from scipy.linalg import expm

from app.learning.house.model import HouseSeries

# In kWh/K and kW/K. Its heat loss is 0.1 + 1 / (1 / 1.5 + 1 / 0.15).
HOUSE = {"ci": 2.0, "ce": 8.0, "ch": 0.4, "hie": 1.5, "hea": 0.15, "hia": 0.1, "hih": 0.4, "aperture": 4.0}


def heat_loss_kw_k(house):
    return house["hia"] + 1 / (1 / house["hie"] + 1 / house["hea"])


def equations(house):
    """Return A and B for the states indoor, envelope and heater, and the inputs heat, outdoor and sun."""
    ci, ce, ch, hie, hea, hia, hih, aperture = (house[name] for name in HOUSE)
    flows = [
        [-hie - hia - hih, hie, hih, 0, hia, aperture / 1000],
        [hie, -hie - hea, 0, 0, hea, 0],
        [hih, 0, -hih, 1, 0, 0],
    ]
    return np.hsplit(np.array(flows) / [[ci], [ce], [ch]], 2)


def time_constant_h(house):
    return -1 / np.linalg.eigvals(equations(house)[0]).real.max()


def weather(rng, steps, step_s):
    hours = np.arange(steps) * step_s / 3600
    day = np.sin(2 * np.pi * (hours - 6) / 24)
    outdoor_c = 2 + 3 * day + 4 * np.sin(2 * np.pi * hours / 130 + rng.uniform(0, 6))
    return outdoor_c, 400 * day.clip(0) * rng.uniform(0.1, 1, 400)[(hours // 24).astype(int)]


def switched_kw(rng, steps, step_s, on_kw):
    """On and off at random, for three hours at a time."""
    return on_kw * rng.integers(0, 2, steps)[np.arange(steps) * step_s // 10_800]


def stepped(a, b, inputs, start_c, step_s, rng, noise_k_sqrt_h):
    size, step_h = len(a), step_s / 3600
    step = expm(np.block([[a, b], [np.zeros((b.shape[1], size + b.shape[1]))]]) * step_h)[:size]
    states_c = [np.full(size, start_c)]
    for row, shake in zip(
        inputs, rng.normal(0, noise_k_sqrt_h * step_h**0.5, (len(inputs), size)), strict=True
    ):
        states_c.append(step @ np.append(states_c[-1], row) + shake)
    return np.array(states_c[:-1])


def record(house=HOUSE, *, days=14, step_s=1800, seed=1, sensor_k=0.03):
    rng, steps = np.random.default_rng(seed), days * 86_400 // step_s
    outdoor_c, solar_w_m2 = weather(rng, steps, step_s)
    heat_kw = switched_kw(rng, steps, step_s, 34 * heat_loss_kw_k(house))
    inputs = np.column_stack([heat_kw, outdoor_c, solar_w_m2])
    indoor_c = stepped(*equations(house), inputs, 20.0, step_s, rng, 0.03)[:, 0] + rng.normal(
        0, sensor_k, steps
    )
    return HouseSeries(0, step_s, indoor_c[None], outdoor_c[None], heat_kw[None], solar_w_m2[None])


def together(records):
    names = "indoor_c", "outdoor_c", "heat_kw", "solar_w_m2"
    columns = (np.vstack([getattr(each, name) for each in records]) for name in names)
    return HouseSeries(records[0].start_s, records[0].step_s, *columns)
