"""A pool as the controller sees it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import TypeVar

import numpy as np

from app.core.arrays import Ints
from app.core.devices import Devices
from app.core.settings import ControlSettings

DEFAULT_BID_STEP_KW = 1000.0  # the Nordic market trades whole MW

Derived = TypeVar("Derived")


@dataclass(frozen=True)
class Pool:
    """Registration data of a pool with at least one device.

    `max_kw` caps its power, and `ramp_kw` the change from one quarter-hour to the next. With no cap the
    limit is the devices' rated power, and with no ramp limit half of that.
    """

    zone: str
    kind: str
    devices: Devices
    settings: ControlSettings
    max_kw: float | None = None
    ramp_kw: float | None = None
    bid_step_kw: float = DEFAULT_BID_STEP_KW

    @cached_property
    def rated_kw(self) -> float:
        return float(self.devices.rated_kw.sum())

    @property
    def mean_rated_kw(self) -> float:
        return self.rated_kw / len(self.devices)

    @property
    def cap_kw(self) -> float:
        return self.rated_kw if self.max_kw is None else min(self.max_kw, self.rated_kw)

    @cached_property
    def steady_cap_kw(self) -> float:
        """The highest target: a standard deviation under the cap, as pumps also switch by themselves."""
        if self.max_kw is None or self.max_kw >= self.rated_kw:
            return self.rated_kw
        scatter_kw = (self.max_kw * self.mean_rated_kw) ** 0.5
        return float(max(self.max_kw - scatter_kw, 0.7 * self.max_kw))

    @property
    def ramp_limit_kw(self) -> float:
        return self.rated_kw / 2 if self.ramp_kw is None else self.ramp_kw

    @cached_property
    def members(self) -> tuple["Member", ...]:
        """The devices of each kind that a mixed pool has, as a pool of their own. Ramps bind the sum only."""
        members, kinds = [], np.unique(self.devices.kind).tolist()
        for kind in kinds if any(kinds) else ():
            found = np.flatnonzero(self.devices.kind == kind)
            first, last = int(found[0]), int(found[-1])
            rows = slice(first, last + 1) if last - first + 1 == len(found) else found
            positions = np.full(len(self.devices), -1)
            positions[rows] = np.arange(len(found))
            devices = replace(self.devices.take(rows), kind=np.full(len(found), ""))
            members.append(Member(replace(self, kind=kind, devices=devices, ramp_kw=None), rows, positions))
        return tuple(members)


@dataclass(frozen=True)
class Member:
    pool: Pool
    rows: Ints | slice  # of its devices in the mixed pool
    positions: Ints  # of the mixed pool's devices in this one, or -1

    @property
    def kind(self) -> str:
        return self.pool.kind


def once_per_pool(derive: Callable[[Pool], Derived]) -> Callable[[Pool], Derived]:
    """Keep what a function derives from a pool with that pool, as `cached_property` does. Do not alter it."""
    name = f"{derive.__module__}.{derive.__name__}"

    @wraps(derive)
    def kept(pool: Pool) -> Derived:
        if name not in vars(pool):
            vars(pool)[name] = derive(pool)
        derived: Derived = vars(pool)[name]
        return derived

    return kept
