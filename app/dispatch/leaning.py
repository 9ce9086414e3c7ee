"""What the dispatcher aims for while the pool is activated.

An activation is the least that must be given. A pool that aimed at just that would fall short by chance half
of the time, so it leans the way that it was asked to. Its bids leave room for that.
"""

import math

LEAN = 1.0  # in deviations of the pool's power
_MOST_LEAN_SHARE = 0.6  # of the activation
_LEEWAY = 0.3  # in deviations, beyond the aim
# A step begins with a surplus that soon fades. Answering it in full, two periods late, digs a hole.
_TRUSTED_SURPLUS = 0.25


def span_kw(
    scheduled_kw: float, activated_kw: float, closing_target_kw: float, running_kw: float
) -> tuple[float, float]:
    """Return the least and the most power to aim for. A shortfall is made up, and a surplus is not."""
    sign, asked_kw = math.copysign(1.0, activated_kw), scheduled_kw + activated_kw
    chance_kw = math.sqrt(max(scheduled_kw, asked_kw, 0.0) * running_kw)
    lean_kw = min(LEAN * chance_kw, _MOST_LEAN_SHARE * abs(activated_kw))
    aim_kw = asked_kw + sign * (lean_kw + max(sign * (closing_target_kw - asked_kw), 0.0))
    far_kw = aim_kw + sign * _LEEWAY * chance_kw
    return min(aim_kw, far_kw), max(aim_kw, far_kw)


def trusted_surprise_kw(surprise_kw: float, activated_kw: float) -> float:
    return surprise_kw * (_TRUSTED_SURPLUS if surprise_kw * activated_kw > 0 else 1.0)
