"""The least and the most consuming strategies, simulated for many runs of many houses.

Albano et al. 2022 search for them with UPPAAL, and find that they keep to the comfort band's two edges.
So each is a thermostat at one edge, which looks ahead because heat arrives late.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from app.core.arrays import Floats
from app.core.timegrid import QUARTER_H

_LOOK_AHEAD_QUARTERS = 4


class Variants(NamedTuple):
    """What each house may be like: the first axis is the house, and the second a draw of it.

    A quarter-hour takes the states x (indoor, envelope, heater) to
    transition @ x + response @ (heat in kW, outdoor °C, sun in W/m², 1) + shock @ standard normals.
    """

    transition: Floats
    response: Floats
    shock_k: Floats
    start_c: Floats
    low_c: Floats  # where the least consuming strategy holds the rooms
    target_c: Floats
    high_c: Floats
    most_kw: Floats  # electric, as are the three below
    rated_kw: Floats
    max_power_kw: Floats  # times the day's maximum share: what its heating curve lets it draw
    hot_water_kw: Floats
    lead_share: Floats  # its part of the day's `lead_kw`


class Day(NamedTuple):
    """What all houses share: a column a quarter-hour, from now through the lead to the offer's end."""

    outdoor_c: Floats  # these three have a row a run
    solar_w_m2: Floats
    cop: Floats
    hot_water_shape: Floats  # with a mean of 1
    max_power_share: Floats  # at the comfort target
    max_power_share_per_k: float
    min_power_share: Floats  # of the rated power, that a dispatcher cannot block; at the comfort target
    min_power_share_per_k: float
    warm_min_power_share: Floats  # however warm the houses are
    lead_kw: Floats  # what is planned until the offer starts; NaN holds the temperature

    def runs(self, rows: slice) -> "Day":
        outdoor_c, solar_w_m2, cop = (np.ascontiguousarray(column[rows]) for column in self[:3])
        return self._replace(outdoor_c=outdoor_c, solar_w_m2=solar_w_m2, cop=cop)


class Runs(NamedTuple):
    """Electric energy in each run (a row) and quarter-hour of the offer."""

    least_kwh: Floats
    most_kwh: Floats
    max_power_kwh: Floats  # what could be drawn at once, even by the warmest houses


def simulate(rng: np.random.Generator, variants: Variants, day: Day) -> tuple[Floats, Floats]:
    """Return the fields of `Runs` for the houses' sum, and each house's mean least and most over the day."""
    seen, driven = np.zeros_like(variants.start_c), np.zeros((*variants.low_c.shape, 4))
    seen[..., 0] = 1.0
    for _ in range(_LOOK_AHEAD_QUARTERS):
        driven += np.einsum("hdi,hdij->hdj", seen, variants.response)
        seen = np.einsum("hdi,hdij->hdj", seen, variants.transition)
    total_kw, house_kw = _simulate(rng, variants, seen, driven, day)
    return total_kw[:, :, len(day.lead_kw) :] * QUARTER_H, house_kw * QUARTER_H / len(day.cop)


@njit(cache=True, error_model="numpy", nogil=True)
def _simulate(
    rng: np.random.Generator, v: Variants, seen: Floats, driven: Floats, day: Day
) -> tuple[Floats, Floats]:
    (runs, quarters), (houses, draws), lead = day.cop.shape, v.low_c.shape, len(day.lead_kw)
    total_kw, house_kw = np.zeros((3, runs, quarters)), np.zeros((houses, 2))
    state_c, common_k = np.empty((2, 3)), np.empty(3)
    for house in range(houses):
        for run in range(runs):
            at = house, run % draws
            a, b, shock_k, c, d = v.transition[at], v.response[at], v.shock_k[at], seen[at], driven[at]
            state_c[0] = state_c[1] = v.start_c[at]
            low_c, target_c, high_c = v.low_c[at], v.target_c[at], v.high_c[at]
            for t in range(quarters):
                air_c, sun_w_m2, cop = day.outdoor_c[run, t], day.solar_w_m2[run, t], day.cop[run, t]
                water_kw = v.hot_water_kw[at] * day.hot_water_shape[t]
                z0, z1, z2 = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
                for i in range(3):
                    common_k[i] = b[i, 1] * air_c + b[i, 2] * sun_w_m2 + b[i, 3]
                    common_k[i] += shock_k[i, 0] * z0 + shock_k[i, 1] * z1 + shock_k[i, 2] * z2
                for side in range(2):
                    x0, x1, x2 = state_c[side, 0], state_c[side, 1], state_c[side, 2]
                    unheated_c = c[0] * x0 + c[1] * x1 + c[2] * x2 + d[1] * air_c + d[2] * sun_w_m2 + d[3]
                    share = day.max_power_share[t] + day.max_power_share_per_k * (x0 - target_c)
                    max_power_kw = max(min(v.max_power_kw[at] * share, v.most_kw[at]) - water_kw, 0.0)
                    if t >= lead:
                        share = day.min_power_share[t] + day.min_power_share_per_k * (x0 - target_c)
                        min_power_kw = v.rated_kw[at] * max(share, day.warm_min_power_share[t]) - water_kw
                        heat_kw = max(((high_c if side else low_c) - unheated_c) / d[0], min_power_kw * cop)
                    elif np.isnan(day.lead_kw[t]):
                        heat_kw = (v.start_c[at][0] - unheated_c) / d[0]
                    else:
                        heat_kw = (v.lead_share[at] * day.lead_kw[t] - water_kw) * cop
                        heat_kw = min(max(heat_kw, (low_c - unheated_c) / d[0]), (high_c - unheated_c) / d[0])
                    heat_kw = min(max(heat_kw, 0.0), max_power_kw * cop)
                    for i in range(3):
                        kept_c = a[i, 0] * x0 + a[i, 1] * x1 + a[i, 2] * x2
                        state_c[side, i] = kept_c + b[i, 0] * heat_kw + common_k[i]
                    power_kw = heat_kw / cop + water_kw
                    total_kw[side, run, t] += power_kw
                    house_kw[house, side] += power_kw * (t >= lead)
                total_kw[2, run, t] += max_power_kw + water_kw
    return total_kw, house_kw
