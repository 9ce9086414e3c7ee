"""What tells one kind of tank from another, to the model and the plan."""

from dataclasses import dataclass

from app.dispatch.tanks import ladder
from app.dispatch.tanks.ladder import Ladder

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
    # How much of the band and of the two steps the plan may fill: under a block, the first and the second signal.
    sizes: tuple[Paces, Paces, Paces]
    floor_share: float  # of the demand, which is drawn however full the stores are
    intake_share: float  # of the running power
    trim: float  # in deviations of the pool's hourly power
    block_price: float  # blocks are few, so the plan uses them only for this much of a typical price


# A heat pump loses about 2.3 % of its COP for each kelvin. "On" lifts its tanks by 5 K, "superheat" by 20.
SG_READY = Traits(
    ladder=ladder.SG_READY,
    heats_rooms=True,
    spans_h=(0.05, 0.16, 0.6),
    shares=(((0.1, 0.55, 0.15), (0.0, 0.3, 0.3)), ((0.3, 0.35, 0.22), (0.0, 0.25, 0.42))),
    sizes=((0.1, 0.0, 0.0), (0.4, 0.7, 0.0), (0.0, 0.0, 0.3)),
    floor_share=0.2,
    intake_share=0.85,
    trim=0.3,
    block_price=1.0,
)
