"""The heating curve, the trigger and the room thermostat, from a pump's own starts and stops.

Holm guesses the integral's limit (section 2.6.4). Here it is estimated: a forward temperature that moves at s
K/min has passed its set point by sqrt(2 s I) when the integral has run through I. So both types of trigger
are linear in the curve's a and b and one width. Both are fitted, and the one that predicts the starts and
stops better is used. The constants were tuned on the simulated fleet.
"""

import math

from app.core.kernels import inlined
from app.learning.cycles import kalman
from app.learning.cycles.pumps import USUAL_WIDTHS, Pump, decay_per_min, slope_k_min

_NOISE_K, _GATE = 0.4, 3.0
_DRIFT = (0.02, 0.002, 0.005)  # of b, a and the width, for each start or stop
_NEAR_ROOM_K = 0.12
_EVIDENCE_KEPT, _MOST_EVIDENCE = 0.995, 40.0


@inlined
def _terms(
    pump: Pump, row: int, is_stop: bool, slope: float, outdoor_c: float
) -> tuple[tuple[float, float, float], float]:
    """Return the terms of an event's forward temperature, and how far it runs on before the pump notices."""
    sign = 1.0 if is_stop else -1.0
    if row == 0:
        return (1.0, outdoor_c, sign), slope / 2
    # The approach slows down, and the slope that counts is the one two thirds of the way.
    speed, root = max(sign * slope, 0.0), max(pump.triggers[1, 0, 2], 1.0)
    slowing = decay_per_min(pump, is_stop) * root / 3
    return (1.0, outdoor_c, sign * (slowing + math.sqrt(slowing**2 + 2 * speed))), 0.0


@inlined
def learn_event(pump: Pump, is_stop: bool, forward_c: float, room_c: float, outdoor_c: float) -> bool:
    """Take in a start or stop of space heating that no relay caused. Return whether the loop caused it."""
    slope = slope_k_min(pump, is_stop, forward_c, room_c, outdoor_c)
    best = 1 if pump.integral_evidence > 0 else 0
    terms, late_k = _terms(pump, best, is_stop, slope, outdoor_c)
    error_k = forward_c - late_k - kalman.value(pump.triggers[best], terms)
    spread_k = math.sqrt(kalman.variance(pump.triggers[best], terms) + max(pump.miss_k, _NOISE_K) ** 2)
    # A room thermostat stops a pump early and starts it late: either way the loop is too cold.
    is_cold = error_k < -_GATE * spread_k
    if is_stop:
        by_room = room_c > pump.room_stop_c - _NEAR_ROOM_K
        if is_cold or (by_room and error_k < -spread_k):
            pump.room_stop_c += min(max(0.15 * (room_c - pump.room_stop_c), -0.1), 0.1)
        pump.room_calls = not (is_cold or (by_room and error_k < -spread_k) or room_c > pump.room_stop_c)
    else:
        by_room = not pump.room_calls and room_c > pump.room_start_c - 4 * _NEAR_ROOM_K
        if not pump.room_calls and error_k < -spread_k:
            pump.room_start_c += min(max(0.15 * (room_c - pump.room_start_c), -0.1), 0.1)
    pump.room_start_c = min(pump.room_start_c, pump.room_stop_c - 0.1)
    pump.stops += is_stop
    pump.starts += not is_stop
    # The room may have stopped it, but a loop that got warmer than expected still shows a higher curve.
    if by_room and not (is_stop and error_k > 0):
        return False
    if abs(error_k) > _GATE * spread_k:
        # Repeated outliers mean that the curve was changed, so widen the uncertainty until they are accepted.
        for row in range(2):
            kalman.drift(pump.triggers[row], (0.4, 0.01, 0.1))
        return not is_cold

    evidence = _EVIDENCE_KEPT * pump.integral_evidence
    for row in range(2):
        fit = pump.triggers[row]
        terms, late_k = _terms(pump, row, is_stop, slope, outdoor_c)
        spread = kalman.variance(fit, terms) + _NOISE_K**2
        # Student's t limits the effect of an outlier.
        misfit = math.log(spread) / 2 + 2.5 * math.log1p(
            (forward_c - late_k - kalman.value(fit, terms)) ** 2 / spread / 4
        )
        # Regular cycles fit either type, so keep the prior on the width as old evidence fades.
        usual, deviation = USUAL_WIDTHS[row]
        misfit += (1 - _EVIDENCE_KEPT) * ((fit[0, 2] - usual) / deviation) ** 2 / 2
        evidence += -misfit if row else misfit
        kalman.correct(fit, terms, forward_c - late_k, _NOISE_K)
        kalman.drift(fit, _DRIFT)
    pump.integral_evidence = min(max(evidence, -_MOST_EVIDENCE), _MOST_EVIDENCE)
    pump.miss_k += 0.1 * (min(1.25 * abs(error_k), 2.0) - pump.miss_k)
    return not by_room
