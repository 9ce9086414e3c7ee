"""The day-ahead auction: exclusive groups of block orders, and the rule by which they clear."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.trades import Block, Order
from app.market.settlement import MWH_PER_KW_QUARTER


def to_ticks(power_kw: Floats, step_h: Floats, tick_kw: float, cap_kw: float, ramp_kw: float) -> Floats:
    """Round each step to whole ticks within cap and ramp, and carry the energy that this loses into the next.

    A ramp limit under one tick is taken as one tick.
    """
    most, ramp = (int(limit_kw / tick_kw + 1e-9) for limit_kw in (cap_kw, max(ramp_kw, tick_kw)))
    rounded_kw, owed_kwh, low, high = np.empty(len(power_kw)), 0.0, 0, most
    for step, (wanted_kw, length_h) in enumerate(zip(power_kw.tolist(), step_h.tolist(), strict=True)):
        # Carry at most one tick a step. More would oscillate around the profile after a limit has bound.
        carried_kw = min(max(owed_kwh / length_h, -tick_kw), tick_kw)
        ticks = min(max(round((wanted_kw + carried_kw) / tick_kw), low), high)
        low, high = max(ticks - ramp, 0), min(ticks + ramp, most)
        rounded_kw[step] = ticks * tick_kw
        owed_kwh += (wanted_kw - rounded_kw[step]) * length_h
    return rounded_kw


class Profile(NamedTuple):
    """A day's power by the quarter-hour, and its worth to the pool up to a constant that all share."""

    power_kw: Floats
    worth_eur: float

    def net_cost_eur(self, prices_eur_mwh: Floats) -> float:
        return float(self.power_kw @ prices_eur_mwh) * MWH_PER_KW_QUARTER - self.worth_eur


def exclusive_group(profiles: Sequence[Profile], price_cap_eur_mwh: float) -> tuple[Block, ...]:
    """Price the profiles so that the auction clears the one that is best for the pool.

    The auction takes the block with the greatest (limit - mean price) * energy. So each limit is the
    profile's worth over its energy. Only differences in worth matter, and the houses must be heated at any
    price, so all get the largest common premium that keeps the limits under the market's cap.
    """
    distinct: dict[bytes, tuple[Floats, float]] = {}
    for profile_kw, worth in profiles:
        if profile_kw.any():
            distinct.setdefault(profile_kw.tobytes(), (profile_kw, worth))
    if len(distinct) <= 1:
        return (Block(profiles[0].power_kw, price_cap_eur_mwh),)
    offers = [(kw, float(kw.sum()) * MWH_PER_KW_QUARTER, worth) for kw, worth in distinct.values()]
    premium_eur = min(price_cap_eur_mwh * energy_mwh - worth for _, energy_mwh, worth in offers)
    return tuple(Block(kw, round((worth + premium_eur) / energy_mwh, 2)) for kw, energy_mwh, worth in offers)


def clear(order: Order, prices_eur_mwh: Floats) -> int | None:
    """Return which block clears at the day's prices, or None if none is in the money."""
    if len(order.blocks) == 1:
        return 0
    welfare = [block.welfare_eur(prices_eur_mwh) for block in order.blocks]
    best = int(np.argmax(welfare))
    return best if welfare[best] >= 0 else None
