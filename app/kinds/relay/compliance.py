"""Whether each pump obeys its relay, and whether its backup heater is stuck on.

A pump may override a block for a while, for legionella or an empty tank, so it is judged over about a day.
Thresholds with no stated reason were tuned on the simulated fleet.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.flags import Flag
from app.core.kernels import kernel
from app.core.memory import Arrays, Memory
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.dispatch.telemetry import Metered
from app.kinds.relay.power_estimate import NO_CASE
from app.kinds.relay.rules import Options
from app.kinds.relay.switching import Relays

_BLOCKED, _RUNNING_BLOCKED, _RELEASED, _RUNNING, _EXCESSIVE, _UNBROKEN = range(6)  # the tallies
_GRACE_S = SLOT_S  # for the command to arrive and the compressor to stop
_RUNS_ABOVE, _EXCESSIVE_ABOVE = 0.3, 1.3  # of the compressor's power
_EVIDENCE_H = 3.0  # more than a legionella cycle takes
# A pump that ignores its relay also runs less while blocked, because warm houses are the ones blocked. So a
# blocked duty cycle above this share of the released one counts as ignoring the relay.
_DUTY_SHARE = 0.25
_LEARNING_H, _FORGETTING_H = 12.0, 100.0  # of running


class Compliance(NamedTuple):
    tallies_h: Floats  # hours in about the last day; the last column is the time run without a stop
    compressor_kw: Floats
    compressor_h: Floats  # the hours of running behind that estimate
    ignores_relay: Bools
    heater_stuck: Bools


def new_compliance(count: int) -> Arrays:
    return {
        "tallies_h": np.zeros((count, 6), np.float32),
        **{name: np.zeros(count, np.float32) for name in ("compressor_kw", "compressor_h")},
        **{name: np.zeros(count, np.bool_) for name in ("ignores_relay", "heater_stuck")},
    }


def watch(memory: Memory, rated_kw: Floats, min_c: Floats, metered: Metered) -> None:
    _watch(memory.view(Compliance), memory.view(Relays), rated_kw, min_c, *metered[:-1])


def discount(memory: Memory, options: Options) -> None:
    """Expect no response from a pump that ignores its relay. It is still switched, to notice a repair."""
    devices = memory.devices
    if len(rows := np.flatnonzero(devices["ignores_relay"])):
        expected_kw = (devices["usual_kw"][rows] + devices["power_kw"][rows]) / 2
        options.released_kw[rows] = options.blocked_kw[rows] = expected_kw
        options.released_case[rows] = options.blocked_case[rows] = options.response[rows] = NO_CASE


def flags(memory: Memory) -> dict[Flag, Bools]:
    stuck = memory.devices["heater_stuck"]
    return {Flag.RELAY_IGNORED: memory.devices["ignores_relay"] & ~stuck, Flag.BACKUP_HEATER_STUCK: stuck}


@kernel
def _watch(
    compliance: Compliance,
    relays: Relays,
    rated_kw: Floats,
    min_c: Floats,
    device: Ints,
    time_s: Ints,
    period_s: Ints,
    power_kw: Floats,
    error_kw: Floats,
    indoor_c: Floats,
) -> None:
    tallies_h = compliance.tallies_h
    for row in range(len(device)):
        i, start_s, period_h = device[row], time_s[row] - period_s[row], period_s[row] / HOUR_S
        compressor_kw = max(rated_kw[i], compliance.compressor_kw[i])
        runs = power_kw[row] > _RUNS_ABOVE * rated_kw[i]
        least_kw = power_kw[row] - error_kw[row]
        is_excessive = (
            least_kw > _EXCESSIVE_ABOVE * compressor_kw and compliance.compressor_h[i] > _LEARNING_H
        )
        if runs and not is_excessive and not compliance.heater_stuck[i]:  # the rating may be wrong
            compliance.compressor_h[i] = min(compliance.compressor_h[i] + period_h, _FORGETTING_H)
            compliance.compressor_kw[i] += (
                (power_kw[row] - compliance.compressor_kw[i]) * period_h / compliance.compressor_h[i]
            )
        for tally in range(_UNBROKEN):
            tallies_h[i, tally] *= 1 - period_s[row] / DAY_S
        tallies_h[i, _EXCESSIVE] += period_h * is_excessive
        tallies_h[i, _UNBROKEN] = (tallies_h[i, _UNBROKEN] + period_h) * runs

        # Only the last two commands are known, and a reading counts if one of them held throughout.
        is_earlier = time_s[row] <= relays.switch_s[i]
        since_s = relays.earlier_switch_s[i] if is_earlier else relays.switch_s[i]
        if since_s > 0 and start_s >= since_s:
            if relays.blocked[i] == is_earlier:
                tallies_h[i, _RELEASED] += period_h
                tallies_h[i, _RUNNING] += period_h * runs
            elif start_s >= since_s + _GRACE_S and not indoor_c[row] < min_c[i]:
                tallies_h[i, _BLOCKED] += period_h
                tallies_h[i, _RUNNING_BLOCKED] += period_h * runs

        blocked_duty = tallies_h[i, _RUNNING_BLOCKED] / max(tallies_h[i, _BLOCKED], 1e-6)
        released_duty = tallies_h[i, _RUNNING] / max(tallies_h[i, _RELEASED], 1e-6)
        if tallies_h[i, _RUNNING_BLOCKED] > _EVIDENCE_H and blocked_duty > _DUTY_SHARE * released_duty:
            compliance.ignores_relay[i] = True
        elif tallies_h[i, _BLOCKED] > _EVIDENCE_H and blocked_duty < _DUTY_SHARE / 2 * released_duty:
            compliance.ignores_relay[i] = False
        # A stuck heater that bypasses the relay keeps the power up even while the compressor is off.
        never_rests = tallies_h[i, _UNBROKEN] > _EVIDENCE_H and compliance.ignores_relay[i]
        needed_h = 0.2 if never_rests else _EVIDENCE_H
        compliance.heater_stuck[i] = tallies_h[i, _EXCESSIVE] > needed_h / (1 + compliance.heater_stuck[i])
