"""What tells one kind of tank from another, to the model and the plan."""

from dataclasses import dataclass

from app.kinds.sg_ready import levels
from app.kinds.sg_ready.levels import Ladder

Paces = tuple[float, float, float]


@dataclass(frozen=True)
class Traits:
    ladder: Ladder
    heats_rooms: bool
    # The demand that drains most of a store's quick, medium and slow part, in hours at the rated power.
    spans_h: Paces
    # The prior share of the first and the second signal's energy that goes to each part, outside the heating
    # season and in it. The rest is lost.
    shares: tuple[tuple[Paces, Paces], tuple[Paces, Paces]]
    # Likewise, in hours at the rated power: what the first signal stores, and what both do.
    sizes_h: tuple[tuple[float, float], tuple[float, float]]
    block_h: float  # the energy that blocks may hold back, in hours at the rated power
    floor_share: float  # of the demand, which is drawn however full the stores are
    # the power planned under a signal to correct errors, in standard deviations of the hourly power
    trim: float
    forecast_error: float  # the demand forecast's relative standard deviation
    # The least gain for a kWh under a block, the first signal and the second, in typical prices. Blocks are
    # limited in number, and signals cost compressor starts.
    signal_prices: Paces
    # The share of the modelled flexibility that is bid, for less power and for more. Less power is less
    # certain, because it depends on when runs end.
    firm_shares: tuple[float, float] = (0.5, 0.75)


# A heat pump loses about 2.3 % of its COP for each kelvin. "On" lifts its tanks by 5 K, "superheat" by 20.
# The other numbers were tuned on back-tests of the simulated fleet.
SG_READY = Traits(
    ladder=levels.SG_READY,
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
