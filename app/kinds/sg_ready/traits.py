"""What tells one kind of tank from another, to the model and the plan."""

from dataclasses import dataclass

from app.kinds.sg_ready import levels as ladder
from app.kinds.sg_ready.levels import Ladder

Paces = tuple[float, float, float]


@dataclass(frozen=True)
class Traits:
    ladder: Ladder
    heats_rooms: bool
    # The demand that takes most of a store's quick, middling and slow part, in hours at the rated power.
    spans_h: Paces
    # Until it is learned: the share of the first and the second signal's energy that goes to each part,
    # outside the heating season and in it. What is missing from 1 is lost.
    shares: tuple[tuple[Paces, Paces], tuple[Paces, Paces]]
    # Likewise, in hours at the rated power: what the first signal stores, and what both do.
    sizes_h: tuple[tuple[float, float], tuple[float, float]]
    block_h: float  # what blocks may hold back
    floor_share: float  # of the demand, which is drawn however full the stores are
    trim: float  # in deviations of the pool's hourly power
    forecast_error: float  # the part of such a deviation that is a share of the demand
    # What a kWh under a block, the first and the second signal must gain, in typical prices. Blocks are few,
    # and signals cost starts.
    signal_prices: Paces
    # Of the model's room for less power and for more: what a bid counts on. Less depends on when runs end.
    firm_shares: tuple[float, float] = (0.5, 0.75)


# A heat pump loses about 2.3 % of its COP for each kelvin. "On" lifts its tanks by 5 K, "superheat" by 20.
SG_READY = Traits(
    ladder=ladder.SG_READY,
    heats_rooms=True,
    spans_h=(0.05, 0.16, 0.6),
    shares=(((0.1, 0.55, 0.15), (0.0, 0.3, 0.3)), ((0.4, 0.32, 0.18), (0.0, 0.27, 0.47))),
    sizes_h=((0.08, 0.18), (0.22, 0.7)),
    block_h=0.015,
    floor_share=0.2,
    trim=0.72,
    forecast_error=0.17,
    signal_prices=(3.0, 0.03, 0.04),
)
