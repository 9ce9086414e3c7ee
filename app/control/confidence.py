"""Sizes bids at the confidence that the operator sets."""

from statistics import NormalDist

import numpy as np

from app.core.arrays import Bools, Floats
from app.planning.planner import Planner, Solution

_FIRM_CONFIDENCE = 0.95  # the confidence that each planner's firm flexibility is sized for
_FLEXIBILITY_SPREAD = 0.2  # the true flexibility's standard deviation over its mean; an assumption


def flexibility_at_kw(
    planner: Planner, base: Solution, steps: Bools, confidence: float
) -> tuple[Floats, Floats]:
    """Return by how much the pool can draw less, and more, with this probability.

    The flexibility is taken to be normally distributed, as in Albano et al. 2022, eq. 8. A lower confidence
    never raises it past the pool's power limits.
    """
    share = _sure_share(confidence) / _sure_share(_FIRM_CONFIDENCE)
    less_kw, more_kw = planner.firm_flexibility_kw(base, int(steps.argmax()), int(steps.sum()))
    least_kw, most_kw = ((bound_kw - base.scheduled_kw)[steps] for bound_kw in planner.bounds_kw)
    return (
        np.minimum(share * less_kw, np.maximum(-least_kw, less_kw)),
        np.minimum(share * more_kw, np.maximum(most_kw, more_kw)),
    )


def _sure_share(confidence: float) -> float:
    return 1 - _FLEXIBILITY_SPREAD * NormalDist().inv_cdf(confidence)
