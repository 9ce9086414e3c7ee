"""How the plan, and each step of the bids, divide among the members. The dispatcher starts from this."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.devices import DEVICE_KINDS
from app.core.memory import Arrays
from app.core.pool import Pool
from app.core.timegrid import QUARTER_S
from app.planning.planner import Divided

_PLANNED_QUARTERS = 7 * 96  # three days back, and the plan's three ahead
_OFFERED_QUARTERS = 48


class Split(NamedTuple):
    """Ring buffers of quarter-hours. The last axis of each power has an entry for every kind."""

    planned_quarter: Ints  # the quarter-hour that each entry holds
    planned_kw: Floats  # without activations
    offered_quarter: Ints
    moved_kw: Floats  # by direction (less power, more), and cumulative over bid steps; never negative


def new_split() -> Arrays:
    return {
        "planned_quarter": np.full(_PLANNED_QUARTERS, -1),
        "planned_kw": np.zeros((_PLANNED_QUARTERS, len(DEVICE_KINDS))),
        "offered_quarter": np.full(_OFFERED_QUARTERS, -1),
        "moved_kw": np.zeros((_OFFERED_QUARTERS, 2, Divided.BID_STEPS, len(DEVICE_KINDS))),
    }


def _codes(pool: Pool) -> list[int]:
    return [DEVICE_KINDS.index(member.kind) for member in pool.members]


def keep_plan(split: Split, pool: Pool, start_s: int, planned_kw: Floats) -> None:
    """`planned_kw` has a row a quarter-hour, and a column a member."""
    quarters = start_s // QUARTER_S + np.arange(len(planned_kw))
    places = quarters % _PLANNED_QUARTERS
    split.planned_quarter[places], split.planned_kw[places] = quarters, 0.0
    split.planned_kw[places[:, None], _codes(pool)] = planned_kw


def keep_bid_step(
    split: Split, pool: Pool, start_s: int, step_number: int, sign: int, moved_kw: Floats
) -> None:
    """Keep how each member's power changes in one quarter-hour if the bids up to `step_number` are taken."""
    quarter = start_s // QUARTER_S
    place = quarter % _OFFERED_QUARTERS
    if split.offered_quarter[place] != quarter:
        split.offered_quarter[place], split.moved_kw[place] = quarter, 0.0
    steps_kw = split.moved_kw[place, int(sign > 0)]
    steps_kw[step_number - 1 :, _codes(pool)] = (sign * moved_kw).clip(0).round(3)


def references_kw(split: Split, pool: Pool, start_s: int, reference_kw: Floats) -> Floats:
    """Divide the reference into a column a member: as planned, and what is left over by rated power."""
    quarters = start_s // QUARTER_S + np.arange(len(reference_kw))
    places = quarters % _PLANNED_QUARTERS
    planned_kw = (
        split.planned_kw[places][:, _codes(pool)] * (split.planned_quarter[places] == quarters)[:, None]
    )
    rated_share = np.array([member.pool.rated_kw for member in pool.members]) / pool.rated_kw
    return planned_kw + np.outer(reference_kw - planned_kw.sum(axis=1), rated_share)


def activations_kw(split: Split, pool: Pool, time_s: int, activated_kw: float) -> Floats:
    """Divide an activation as its bids were priced. One with no bid goes to the quickest member first."""
    parts_kw, quarter = np.zeros(len(pool.members)), time_s // QUARTER_S
    if not activated_kw:
        return parts_kw
    place, left_kw = quarter % _OFFERED_QUARTERS, abs(activated_kw)
    if split.offered_quarter[place] == quarter:
        for step_kw in split.moved_kw[place, int(activated_kw > 0)][:, _codes(pool)]:
            if (added_kw := float(step_kw.sum() - parts_kw.sum())) > 0:
                taken_kw = min(left_kw, added_kw)
                parts_kw, left_kw = parts_kw + (step_kw - parts_kw) * taken_kw / added_kw, left_kw - taken_kw
    parts_kw[-1] += left_kw
    return np.copysign(parts_kw, activated_kw).round(6)
