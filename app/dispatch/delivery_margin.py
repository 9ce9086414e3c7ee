"""What the dispatcher aims for while the pool is activated.

An activation is the least that must be given. A pool that aimed at just that would fall short by chance half
of the time, so it leans the way that it was asked to. Its bids leave room for that.
"""

import math

MARGIN_DEVIATIONS = 1.0  # in deviations of the pool's power
_MOST_MARGIN_SHARE = 0.6  # of the activation
_LEEWAY = 0.3  # in deviations, beyond the aim
# A step begins with a surplus that soon fades. Answering it in full, two periods late, digs a hole.
_TRUSTED_SURPLUS = 0.25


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
    return residual_kw * (_TRUSTED_SURPLUS if residual_kw * activated_kw > 0 else 1.0)
