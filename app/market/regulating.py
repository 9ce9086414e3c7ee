"""Regulating power: a bid's price, and how much of an activation was delivered."""

import numpy as np

from app.core.arrays import Floats


def break_even_price(
    *, cost_without: float, cost_with: float, activated_mwh: float, spot_price: float
) -> float:
    """Return the regulating price at which delivering costs the same as not (Biegel et al. 2013, eq. 11).

    Both costs buy all energy at the spot price. `activated_mwh` is negative for up-regulation.
    """
    return spot_price + (cost_without - cost_with) / activated_mwh


def delivered_kw(*, activated_kw: Floats, scheduled_kw: Floats, measured_kw: Floats) -> Floats:
    """Return how far the pool moved from its schedule the way it was asked to, up to what was asked.

    `scheduled_kw` is the reference without the activation. An excess in one interval does not make up for a
    shortfall in another.
    """
    return np.clip(np.sign(activated_kw) * (measured_kw - scheduled_kw), 0.0, np.abs(activated_kw))
