"""The pool's expected power in recent periods, corrected as readings arrive.

A dispatcher sorts devices into cases by state and command. For each case, the pool learns the share of their
running power that such devices draw.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import allocating_kernel, kernel
from app.core.memory import Arrays
from app.core.timegrid import SLOT_S
from app.dispatch.latest import LONGEST_RESPONSE_S

SLOTS = 8  # periods for which what was sent to each device is kept, until its reading comes
POOL_SLOTS = 24
NO_CASE, NOT_ESTIMATED = -1, -2
# Tuned on back-tests of the simulated fleet: the weights of the errors two to five periods ago, and how
# quickly a case's share follows new readings.
_RESIDUAL_WEIGHTS = np.array([0.0, 0.55, 0.25, 0.1])
_PRIOR_WEIGHT, _LEAST_WEIGHT, _KEPT_PER_PERIOD = 4.0, 60.0, 0.9


class Responses(NamedTuple):
    case: Ints  # by device and period
    expected_kw: Floats
    estimated_slot: Ints  # the period that each entry of the ring buffers holds
    pool_kw: Floats  # the pool's power in each recent period: measured where reported, else expected
    foreseen_kw: Floats  # the same, as it was expected before any reading
    share: Floats  # of the running power, by case
    weight: Floats


def new_responses(share: Floats, count: int) -> tuple[Arrays, Arrays]:
    """Return the per-device arrays and the pool's arrays."""
    devices: Arrays = {
        "case": np.full((count, SLOTS), NOT_ESTIMATED, np.int16),
        "expected_kw": np.zeros((count, SLOTS), np.float32),
    }
    pool: Arrays = {
        "estimated_slot": np.full(POOL_SLOTS, -1),
        "pool_kw": np.zeros(POOL_SLOTS),
        "foreseen_kw": np.zeros(POOL_SLOTS),
        "share": share,
        "weight": np.full(share.size, _PRIOR_WEIGHT),
    }
    return devices, pool


@allocating_kernel
def learn(
    responses: Responses, running_kw: Floats, readings: tuple[Ints, Ints, Ints, Floats, Floats]
) -> None:
    """Correct the pool's recent power, and each case's share, by readings."""
    device, times_s, periods_s, powers_kw, _ = readings
    cases = len(responses.share)
    drawn, seen, touched, touched_count = np.zeros(cases), np.zeros(cases), np.empty(cases, np.int64), 0
    newest_slot, mean_kw = responses.estimated_slot.max(), running_kw.mean()
    for row in range(len(device)):
        i, end_s, power_kw = device[row], times_s[row], powers_kw[row]
        if periods_s[row] > LONGEST_RESPONSE_S:
            continue
        start_s = end_s - periods_s[row]
        for slot in range(max(start_s // SLOT_S, newest_slot - SLOTS + 1), (end_s - 1) // SLOT_S + 1):
            place, case = slot % POOL_SLOTS, responses.case[i, slot % SLOTS]
            if responses.estimated_slot[place] != slot or case == NOT_ESTIMATED:
                continue
            overlap = (min(end_s, (slot + 1) * SLOT_S) - max(start_s, slot * SLOT_S)) / SLOT_S
            responses.pool_kw[place] += overlap * (power_kw - responses.expected_kw[i, slot % SLOTS])
            if case != NO_CASE:
                if seen[case] == 0:
                    touched[touched_count], touched_count = case, touched_count + 1
                drawn[case] += overlap * power_kw / mean_kw
                seen[case] += overlap * running_kw[i] / mean_kw
    for case in touched[:touched_count]:
        weight = responses.weight[case]
        weight = responses.weight[case] = (
            max(_KEPT_PER_PERIOD * weight, min(weight, _LEAST_WEIGHT)) + seen[case]
        )
        responses.share[case] += (drawn[case] - seen[case] * responses.share[case]) / weight


def residual_kw(responses: Responses, slot: int) -> float:
    """Return how far the pool is likely to exceed its expected power, judged by recent periods."""
    slots = slot - 2 - np.arange(len(_RESIDUAL_WEIGHTS))
    places = slots % POOL_SLOTS
    excess_kw = (responses.pool_kw - responses.foreseen_kw)[places]
    return float(excess_kw @ (_RESIDUAL_WEIGHTS * (responses.estimated_slot[places] == slots)))


def used_kw(responses: Responses, start_s: int, slot_s: int) -> float:
    """Return the pool's power in the period from `slot_s`, as known when deciding for `start_s`, or NaN."""
    slot = slot_s // SLOT_S
    if responses.estimated_slot.item(slot % POOL_SLOTS) != slot:
        return math.nan
    is_unreported = slot_s >= start_s - 2 * SLOT_S
    unreported_kw = residual_kw(responses, start_s // SLOT_S) if is_unreported else 0.0
    return responses.pool_kw.item(slot % POOL_SLOTS) + unreported_kw


@kernel
def expect(
    responses: Responses, case: Ints, power_kw: Floats, level: Ints, counted: Bools, slot: int
) -> None:
    """Record each device's case and power at its command level. The inputs have a column per level."""
    pool_kw = 0.0
    for i in range(len(level)):
        expected_kw = counted[i] * power_kw[i, level[i]]
        responses.case[i, slot % SLOTS] = case[i, level[i]]
        responses.expected_kw[i, slot % SLOTS] = expected_kw
        pool_kw += expected_kw
    responses.estimated_slot[slot % POOL_SLOTS] = slot
    responses.pool_kw[slot % POOL_SLOTS] = responses.foreseen_kw[slot % POOL_SLOTS] = pool_kw
