"""What every kind's planning problem offers to the market code. Arrays hold the pool's total in each step."""

from dataclasses import dataclass
from typing import Any, Protocol

from app.core.arrays import Floats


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

    def room_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """Return by how much the pool could draw less, and more, all through these steps."""

    def firm_room_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        """Return the part of that room which is sure enough to bid."""
