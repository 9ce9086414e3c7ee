"""Sums the houses' Monte Carlo runs, so that their own errors cancel and the shared weather error stays.

A large pool is split into similar groups, and each group is simulated in a share of the runs and scaled up.
So every house is simulated, and the work hardly grows with the pool.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.kinds.offer_request import Map
from app.kinds.relay.offers.houses import Houses, draw_variants
from app.planning.flexoffers.strategies import Day, Runs, simulate

_GROUP_HOUSES = 250
_DRAWS = 10_000  # of parameters, over all houses; each gets one at least


class Group(NamedTuple):
    houses: Houses
    day: Day
    draws: int
    seed: list[int]


def simulate_group(group: Group) -> tuple[Floats, Floats]:
    rng, outdoor_c = np.random.default_rng(group.seed), float(group.day.outdoor_c[:, 0].mean())
    return simulate(rng, draw_variants(rng, group.houses, group.draws, outdoor_c), group.day)


def aggregate(houses: Houses, day: Day, seed: int, map_groups: Map = map) -> tuple[Runs, Floats]:
    """Return the pool's runs, and each house's mean least and most energy."""
    count, (runs, quarters) = len(houses), day.cop.shape
    groups = min(-(-count // _GROUP_HOUSES), runs)
    by_size = np.argsort(houses.models.heat_loss_kw_k, kind="stable")
    members = [by_size[group::groups] for group in range(groups)]
    draws = int(np.clip(_DRAWS // count, 1, runs // groups))
    tasks = (
        Group(houses.take(rows), day.runs(slice(group, None, groups)), draws, [seed, group])
        for group, rows in enumerate(members)
    )
    total_kwh, house_kwh = np.empty((3, runs, quarters - len(day.lead_kw))), np.empty((count, 2))
    loss_kw_k = houses.models.heat_loss_kw_k
    for group, (own_kwh, each_kwh) in enumerate(map_groups(simulate_group, tasks)):
        total_kwh[:, group::groups] = own_kwh * (loss_kw_k.sum() / loss_kw_k[members[group]].sum())
        house_kwh[members[group]] = each_kwh

    # Each group saw only some of the weather scenarios, so its houses are scaled to the mean of all.
    day_kwh = total_kwh[:2].sum(axis=2).clip(1e-9)
    for group, rows in enumerate(members):
        house_kwh[rows] *= day_kwh.mean(axis=1) / day_kwh[:, group::groups].mean(axis=1)
    return Runs(*total_kwh), house_kwh
