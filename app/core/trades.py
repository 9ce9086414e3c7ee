"""What a pool trades: day-ahead orders, regulating bids, and their activations."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from enum import StrEnum

import numpy as np

from app.core.arrays import Floats
from app.core.timegrid import QUARTER_H, QUARTER_S


@dataclass(frozen=True)
class Block:
    """A whole day's purchase, all or nothing. It can clear if its mean price is at most its limit."""

    power_kw: Floats  # a quarter-hour
    limit_eur_mwh: float

    def welfare_eur(self, prices_eur_mwh: Floats) -> float:
        return float(self.power_kw @ (self.limit_eur_mwh - prices_eur_mwh)) * QUARTER_H / 1000


@dataclass(frozen=True)
class Order:
    """An exclusive group, of which at most one block clears. The first is the best at the mean forecast.

    An order of one block is a plain profile, bought at any price.
    """

    day: date  # the auction's; an earlier release's order spans the local day of that date
    start_s: int
    blocks: tuple[Block, ...]

    @property
    def end_s(self) -> int:
        return self.start_s + len(self.blocks[0].power_kw) * QUARTER_S


class Direction(StrEnum):
    UP = "up"  # consume less
    DOWN = "down"

    @property
    def sign(self) -> int:
        """The sign of the change in consumption."""
        return -1 if self is Direction.UP else 1


@dataclass(frozen=True)
class Bid:
    """One quarter-hour's offer. A direction's steps add up, and none is cheaper than the one before."""

    start_s: int
    direction: Direction
    step_number: int  # from 1, for the cheapest
    power_kw: float
    price_eur_mwh: float

    @property
    def end_s(self) -> int:
        return self.start_s + QUARTER_S


@dataclass(frozen=True)
class Activation:
    """Regulating power that was ordered, between any two seconds. Those that overlap add up."""

    direction: Direction
    power_kw: float
    start_s: int
    end_s: int


def activated_kw(
    activations: Iterable[Activation], start_s: int, end_s: int, step_s: int = QUARTER_S
) -> Floats:
    """Return the mean change in consumption that is ordered for each step: up is negative."""
    total_kw = np.zeros((end_s - start_s) // step_s)
    for activation in activations:
        first = max((activation.start_s - start_s) // step_s, 0)
        last = min(-((start_s - activation.end_s) // step_s), len(total_kw))
        if first < last:
            edges_s = start_s + step_s * np.arange(first, last + 1)
            overlap_s = np.diff(np.clip(edges_s, activation.start_s, activation.end_s)).astype(np.float64)
            total_kw[first:last] += activation.direction.sign * activation.power_kw * overlap_s / step_s
    return total_kw
