"""The over-delivery margin: the power that the dispatcher aims for during an activation.

An activation is a minimum. The pool's power varies at random, so aiming at exactly that would fall short half
of the time. The dispatcher therefore aims beyond it, and bids are sized to allow for this margin.
"""

import math

# These four were tuned on back-tests of the simulated fleet.
MARGIN_DEVIATIONS = 1.0  # in standard deviations of the pool's power
_MOST_MARGIN_SHARE = 0.6  # of the activation
_LEEWAY = 0.3  # in standard deviations: over-delivery beyond the aim that is left uncorrected
# The share of a measured over-delivery that is corrected. An activation begins with a brief overshoot.
# Readings arrive two periods late, when it has faded, so correcting all of it would cause a shortfall.
_CORRECTED_SURPLUS = 0.25


def span_kw(
    scheduled_kw: float, activated_kw: float, closing_target_kw: float, running_kw: float
) -> tuple[float, float]:
    """Return the least and the most power to aim for. A shortfall is made up, and a surplus is not."""
    sign, asked_kw = math.copysign(1.0, activated_kw), scheduled_kw + activated_kw
    standard_deviation_kw = math.sqrt(max(scheduled_kw, asked_kw, 0.0) * running_kw)
    margin_kw = min(MARGIN_DEVIATIONS * standard_deviation_kw, _MOST_MARGIN_SHARE * abs(activated_kw))
    aim_kw = asked_kw + sign * (margin_kw + max(sign * (closing_target_kw - asked_kw), 0.0))
    far_kw = aim_kw + sign * _LEEWAY * standard_deviation_kw
    return min(aim_kw, far_kw), max(aim_kw, far_kw)


def trusted_residual_kw(residual_kw: float, activated_kw: float) -> float:
    return residual_kw * (_CORRECTED_SURPLUS if residual_kw * activated_kw > 0 else 1.0)
