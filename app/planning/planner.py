"""What every kind's planning problem offers to the market code. Arrays hold the pool's total in each step."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from app.core.arrays import Floats
from app.core.trades import Activation, Bid, Direction, activated_kw
from app.planning.horizon import Horizon
from app.planning.market_block import MarketProblem

Programme = TypeVar("Programme", bound=MarketProblem[object])


@dataclass(frozen=True)
class Terms:
    """The market's side of the problem."""

    price_eur_mwh: Floats  # spot and tariff
    purchased_kw: Floats
    deviation_eur_mwh: Floats  # added on energy scheduled otherwise than purchased
    fixed_kw: Floats  # the schedule where it may no longer change, else NaN
    activated_kw: Floats  # used on top of the schedule


@dataclass(frozen=True)
class Solution:
    scheduled_kw: Floats
    cost_eur: float  # of energy and comfort, up to a constant that depends on the purchase
    detail: Any  # the planner's own


class Planner(Protocol):
    """A pool's planning problem at one moment."""

    @property
    def baseline_kw(self) -> Floats:
        """What the devices would draw if left to themselves."""

    @property
    def bounds_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that the pool can be scheduled to draw."""

    def plan(self, terms: Terms, near: Solution | None = None) -> Solution:
        """Return the cheapest schedule, or raise `SolveError`. A solution of like terms speeds it up."""

    def flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """Return by how much the pool could draw less, and more, all through these steps."""

    def firm_flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """Return the part of that flexibility which is certain enough to bid."""


def on_terms(problem: Programme, terms: Terms, devices: int, typical_eur_mwh: float) -> Programme:
    """Return the mean device's programme under the pool's terms."""
    fixed_kw = terms.fixed_kw / devices
    min_kw, max_kw = (np.where(np.isnan(fixed_kw), kw, fixed_kw) for kw in (problem.min_kw, problem.max_kw))
    return replace(
        problem,
        min_kw=min_kw,
        max_kw=max_kw,
        price=terms.price_eur_mwh / typical_eur_mwh,
        purchased_kw=terms.purchased_kw / devices,
        deviation_price=terms.deviation_eur_mwh / typical_eur_mwh,
        activated_kw=terms.activated_kw / devices,
    )


def offered_kw(bids: Iterable[Bid], horizon: Horizon, direction: Direction) -> Floats:
    """Return what the standing bids of one direction offer in each step."""
    as_taken = [
        Activation(direction, bid.power_kw, bid.start_s, bid.end_s)
        for bid in bids
        if bid.direction is direction
    ]
    return horizon.mean(direction.sign * activated_kw(as_taken, horizon.start_s, horizon.end_s))
