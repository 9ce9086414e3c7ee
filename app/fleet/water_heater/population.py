"""The tanks of table 3.1, with the constants of table 2.2."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.fleet.settings import WaterHeaterFleetSettings

LAYERS, STEP_S = 10, 10
# Counted from 0 at the bottom. The thesis counts the inlet as layer 1, so these are its layers 2 and 3.
ELEMENT_LAYER, THERMOSTAT_LAYER = 0, 1
INLET_C, AMBIENT_C, START_C = 10.0, 20.0, 60.0
EFFICIENCY, MIXING_RATIO = 0.95, 0.7
WATER_J_KG_K, DIFFUSIVITY_M2_S = 4185.5, 0.1434e-6

# A column for each size of tank.
_VOLUME_L = np.array([100.0, 200, 300, 400])
_SHARE = np.array([0.2, 0.3, 0.3, 0.2])
_RATED_KW = np.array([[3, 3.5, 4, 4], [3.5, 4, 4.5, 5], [4, 4.5, 5, 6]])
_DAILY_L = np.array([[30.0, 50, 100, 150], [70, 100, 220, 350]])
_DAILY_DRAWS = np.array([[10, 20, 30, 30], [20, 40, 60, 60]])  # eq. 2.14


class Tanks(NamedTuple):
    key: Ints
    volume_l: Floats
    rated_kw: Floats
    set_c: Floats
    deadband_k: Floats
    loss_w_m2_k: Floats
    daily_l: Floats
    fewest_draws: Ints  # in a day
    most_draws: Ints

    @property
    def height_m(self) -> Floats:
        """Every tank has the shape of table 2.2's."""
        return 1.19 * np.cbrt(self.volume_l / 190)

    @property
    def layer_j_k(self) -> Floats:
        return self.volume_l / LAYERS * WATER_J_KG_K

    @property
    def lid_m2(self) -> Floats:
        return self.volume_l / 1000 / self.height_m

    @property
    def layer_wall_m2(self) -> Floats:
        return 2 * np.sqrt(np.pi * self.lid_m2) * self.height_m / LAYERS


def draw_tanks(settings: WaterHeaterFleetSettings, count: int, seed: int) -> Tanks:
    rng = np.random.default_rng([seed, 0])
    size = rng.choice(len(_SHARE), count, p=_SHARE)
    return Tanks(
        key=rng.integers(0, 2**62, count),
        volume_l=_VOLUME_L[size] * settings.volume_scale,
        rated_kw=_RATED_KW[rng.integers(0, len(_RATED_KW), count), size],
        set_c=rng.uniform(55, 65, count),
        deadband_k=rng.uniform(5, 15, count),
        loss_w_m2_k=rng.uniform(0.2, 1, count),
        daily_l=rng.uniform(*_DAILY_L[:, size]) * settings.hot_water_scale,
        fewest_draws=_DAILY_DRAWS[0, size],
        most_draws=_DAILY_DRAWS[1, size],
    )
