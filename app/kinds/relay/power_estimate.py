"""What a pump will draw in a period, blocked or released.

A relay cannot make a pump run, so this must be predicted (Holm 2015, section 1.1.3). Pumps are sorted into
cases by what is known of them, and the pool learns what share of its running power each case draws.

A pump with a model of its own is also sorted into a response class, by what its model and its case each
expect of a release. The pool learns what each class really draws, so models are trusted as far as they have
been right. The priors and learning rates were tuned on back-tests of the simulated fleet.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import allocating_kernel, inlined
from app.core.memory import Arrays
from app.core.rollup import Channel, Rollup
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S
from app.dispatch.latest import LONGEST_RESPONSE_S
from app.dispatch.telemetry import Metered

DEVICE_SLOTS = 8  # periods for which each pump's estimate is kept until its reading comes
POOL_SLOTS = 24

# A case is (age of the command, what the pump was last seen doing, room, tank).
UNSEEN, SEEN_RUNNING, SEEN_IDLE = 0, 1, 2  # since the command
ROOM_COLD, ROOM_WANTS_HEAT, ROOM_NEARLY_FULL, ROOM_FULL = 0, 1, 2, 3
TANK_FULL, TANK_HALF, TANK_LOW, TANK_EMPTY = 0, 1, 2, 3
_RELEASED_AGES = np.array([0, 1, 2, 3, 4, 4, 5, 5, 5, 5, 5, 5, 6])  # by periods since the release
_JUST_BLOCKED, _BLOCKED = 7, 8
_SHAPE = (9, 3, 4, 4)

# A response is (whether the release is new, the model's share of the running power, the case's share).
_RESPONSE_SHAPE = (2, 9, 4)
_MODEL_STEP, _CASE_STEP = 0.14, 0.3

NO_CASE, _NOT_ESTIMATED = -1, -2

_USUAL_OVER_S = 18 * HOUR_S
_PRIOR_WEIGHT, _LEAST_WEIGHT, _KEPT_PER_PERIOD = 3.0, 25.0, 0.8


class Estimates(NamedTuple):
    running_kw: Floats  # by device
    usual_kw: Floats
    case: Ints  # by device and period
    expected_kw: Floats
    forced: Bools  # the power was not dispatch's choice: the pump was blocked, or had to be released
    estimated_slot: Ints  # the period that each entry of the ring buffers holds
    pool_kw: Floats  # the pool's power in each recent period: measured where reported, else expected
    share: Floats  # of the running power, by case
    weight: Floats
    response: Ints  # by device and period
    response_share: Floats
    response_weight: Floats


def new_estimates(rated_kw: Floats) -> tuple[Arrays, Arrays]:
    """Return the per-device arrays of `Estimates`, and the pool's."""
    share = np.full(_SHAPE, 0.75)
    share[:, SEEN_RUNNING], share[:, SEEN_IDLE] = 0.95, 0.3
    share[:, :, ROOM_NEARLY_FULL] *= 0.5
    share[:, :, ROOM_FULL] *= 0.1
    share[:, :, :, TANK_LOW:] = np.maximum(share[:, :, :, TANK_LOW:], 0.7)
    share[_JUST_BLOCKED:] = 0.01
    _, by_model, by_case = np.indices(_RESPONSE_SHAPE).reshape(3, -1)
    rings = (len(rated_kw), DEVICE_SLOTS)
    devices: Arrays = {
        "running_kw": rated_kw.copy(),
        "usual_kw": 0.3 * rated_kw,
        "case": np.full(rings, _NOT_ESTIMATED, np.int16),
        "expected_kw": np.zeros(rings, np.float32),
        "forced": np.zeros(rings, np.bool_),
        "response": np.full(rings, NO_CASE, np.int8),
    }
    pool: Arrays = {
        "estimated_slot": np.full(POOL_SLOTS, -1),
        "pool_kw": np.zeros(POOL_SLOTS),
        "share": share.ravel(),
        "weight": np.full(share.size, _PRIOR_WEIGHT),
        "response_share": 0.6 * _MODEL_STEP * by_model + 0.4 * _CASE_STEP * by_case,
        "response_weight": np.full(len(by_model), _PRIOR_WEIGHT),
    }
    return devices, pool


@inlined
def case_of(blocked: bool, age_slots: int, seen: int, room: int, tank: int) -> int:
    if blocked:
        age = _JUST_BLOCKED if age_slots == 0 else _BLOCKED
    else:
        age = _RELEASED_AGES[min(age_slots, len(_RELEASED_AGES) - 1)]
    return int(((age * _SHAPE[1] + seen) * _SHAPE[2] + room) * _SHAPE[3] + tank)


@inlined
def response_of(is_new: bool, model_share: float, case_share: float) -> int:
    by_model = int(min(max(model_share / _MODEL_STEP + 0.5, 0.0), _RESPONSE_SHAPE[1] - 1))
    by_case = int(min(max(case_share / _CASE_STEP + 0.5, 0.0), _RESPONSE_SHAPE[2] - 1))
    return (is_new * _RESPONSE_SHAPE[1] + by_model) * _RESPONSE_SHAPE[2] + by_case


@inlined
def self_cycling(estimates: Estimates) -> float:
    """Return 1 if released pumps often stop while their rooms still want heat, down to 0 if they never do."""
    still_running = 0.0
    for age_slots in (4, 6, 12):
        still_running += (
            estimates.share[case_of(False, age_slots, SEEN_RUNNING, ROOM_WANTS_HEAT, TANK_FULL)] / 3
        )
    return min(max((0.92 - still_running) / 0.1, 0.0), 1.0)


def learn(estimates: Estimates, rated_kw: Floats, metered: Metered, rollup: Rollup) -> None:
    """Correct the estimates by readings, and add their forced energy to `rollup`, which spans them."""
    columns = (metered.device, metered.time_s, metered.period_s, metered.power_kw, metered.error_kw)
    _learn(estimates, rated_kw, *columns, rollup.sums, rollup.start_s)


@allocating_kernel
def _learn(
    estimates: Estimates,
    rated_kw: Floats,
    device: Ints,
    time_s: Ints,
    period_s: Ints,
    power_kw: Floats,
    error_kw: Floats,
    sums: Floats,
    sums_start_s: int,
) -> None:
    drawn, seen = np.zeros(len(estimates.share)), np.zeros(len(estimates.share))
    responses = len(estimates.response_share)
    response_drawn, response_seen = np.zeros(responses), np.zeros(responses)
    newest_slot = estimates.estimated_slot.max()
    for row in range(len(device)):
        i, end_s = device[row], time_s[row]
        start_s, is_long = end_s - period_s[row], period_s[row] > LONGEST_RESPONSE_S
        for slot in range(max(start_s // SLOT_S, newest_slot - DEVICE_SLOTS + 1), (end_s - 1) // SLOT_S + 1):
            place, case = slot % POOL_SLOTS, estimates.case[i, slot % DEVICE_SLOTS]
            if estimates.estimated_slot[place] != slot or case == _NOT_ESTIMATED:
                continue
            overlap = (min(end_s, (slot + 1) * SLOT_S) - max(start_s, slot * SLOT_S)) / SLOT_S
            if not is_long:
                estimates.pool_kw[place] += overlap * (
                    power_kw[row] - estimates.expected_kw[i, slot % DEVICE_SLOTS]
                )
            if case != NO_CASE and not is_long:
                drawn[case] += overlap * power_kw[row] / estimates.running_kw[i]
                seen[case] += overlap
                response = estimates.response[i, slot % DEVICE_SLOTS]
                if response != NO_CASE:
                    response_drawn[response] += overlap * power_kw[row] / estimates.running_kw[i]
                    response_seen[response] += overlap
            if estimates.forced[i, slot % DEVICE_SLOTS]:
                quarter = (slot * SLOT_S - sums_start_s) // QUARTER_S
                sums[quarter, Channel.FORCED_KWH.value] += overlap * power_kw[row] * SLOT_S / HOUR_S
        estimates.usual_kw[i] += (power_kw[row] - estimates.usual_kw[i]) * period_s[row] / _USUAL_OVER_S
        # A pump that ran for part of a period reads low, so the estimate rises fast and falls slowly.
        # A long period mostly holds a pause, and can only show that the estimate is too low.
        if power_kw[row] > (estimates.running_kw[i] + error_kw[row] if is_long else 0.2 * rated_kw[i]):
            residual_kw = power_kw[row] - estimates.running_kw[i]
            estimates.running_kw[i] += residual_kw * (0.05 if residual_kw > 0 else 0.01)
    _move_shares(estimates.share, estimates.weight, drawn, seen)
    _move_shares(estimates.response_share, estimates.response_weight, response_drawn, response_seen)


@inlined
def _move_shares(share: Floats, weight: Floats, drawn: Floats, seen: Floats) -> None:
    for case in range(len(seen)):
        if seen[case] > 0:
            weight[case] = max(_KEPT_PER_PERIOD * weight[case], min(weight[case], _LEAST_WEIGHT)) + seen[case]
            share[case] += (drawn[case] - seen[case] * share[case]) / weight[case]
