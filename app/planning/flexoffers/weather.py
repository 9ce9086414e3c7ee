"""Random weather around a forecast (Albano et al. 2022, eqs. 9 and 10, table 2)."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats

# The paper calls its sigma a variance, and gives it no time step. Here a step is a quarter-hour.
OUTDOOR_VARIANCE_K2, OUTDOOR_MOST_K = 0.02, 3.0
SOLAR_VARIANCE_W2_M4, SOLAR_MOST_W_M2 = 0.05, 50.0
# That leaves the sun all but certain, so each run also gets a cloudier or a clearer day.
_SOLAR_SHARE = 0.15


class Weathers(NamedTuple):
    """A row a run, and a column a quarter-hour. All houses of a run share its row."""

    outdoor_c: Floats
    solar_w_m2: Floats


def capped_walk(rng: np.random.Generator, shape: tuple[int, int], variance: float, most: float) -> Floats:
    return np.cumsum(rng.normal(0.0, variance**0.5, shape), axis=1).clip(-most, most)


def draw_weathers(rng: np.random.Generator, outdoor_c: Floats, solar_w_m2: Floats, runs: int) -> Weathers:
    shape = runs, len(outdoor_c)
    drawn_w_m2 = solar_w_m2 * rng.normal(1.0, _SOLAR_SHARE, (runs, 1))
    drawn_w_m2 += capped_walk(rng, shape, SOLAR_VARIANCE_W2_M4, SOLAR_MOST_W_M2)
    return Weathers(
        outdoor_c + capped_walk(rng, shape, OUTDOOR_VARIANCE_K2, OUTDOOR_MOST_K),
        np.where(solar_w_m2 > 0, drawn_w_m2.clip(0), 0.0),
    )
