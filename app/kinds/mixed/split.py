"""How the plan, and each step of the bids, divide among the members. The dispatcher starts from this."""

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.timegrid import QUARTER_S
from app.kinds.kind import Kinds, Role

BID_STEPS = 4  # more than one kind's, since the members' costs differ
_PLANNED_QUARTERS = 7 * 96  # three days back, and the plan's three ahead
_OFFERED_QUARTERS = 48


def new_split(kinds: Kinds) -> Arrays:
    """Return rings of quarter-hours. The last axis of each power has a place for every registered kind."""
    return {
        "planned_quarter": np.full(_PLANNED_QUARTERS, -1),  # which quarter-hour each place holds
        "planned_kw": np.zeros((_PLANNED_QUARTERS, len(kinds))),  # without activations
        "offered_quarter": np.full(_OFFERED_QUARTERS, -1),
        # For less power and for more, and up to each bid step; never negative.
        "moved_kw": np.zeros((_OFFERED_QUARTERS, 2, BID_STEPS, len(kinds))),
    }


class Split:
    def __init__(self, kinds: Kinds, pool: Pool, memory: Memory) -> None:
        self._pool, self._places = pool, [list(kinds).index(member.kind) for member in pool.members]
        self._planned_quarter, self._planned_kw = memory.pool["planned_quarter"], memory.pool["planned_kw"]
        self._offered_quarter, self._moved_kw = memory.pool["offered_quarter"], memory.pool["moved_kw"]
        roles = [kinds[member.kind].role for member in pool.members]
        self._quickest = roles.index(Role.FAST) if Role.FAST in roles else -1

    def keep_plan(self, start_s: int, planned_kw: Floats) -> None:
        """`planned_kw` has a row a quarter-hour, and a column a member."""
        quarters = start_s // QUARTER_S + np.arange(len(planned_kw))
        places = quarters % _PLANNED_QUARTERS
        self._planned_quarter[places], self._planned_kw[places] = quarters, 0.0
        self._planned_kw[places[:, None], self._places] = planned_kw

    def keep_bid_step(self, start_s: int, step_number: int, sign: int, moved_kw: Floats) -> None:
        """Keep how each member's power changes in a quarter-hour if the bids up to this step are taken."""
        quarter = start_s // QUARTER_S
        place = quarter % _OFFERED_QUARTERS
        if self._offered_quarter[place] != quarter:
            self._offered_quarter[place], self._moved_kw[place] = quarter, 0.0
        steps_kw = self._moved_kw[place, int(sign > 0)]
        steps_kw[step_number - 1 :, self._places] = (sign * moved_kw).clip(0).round(3)

    def references_kw(self, start_s: int, reference_kw: Floats) -> Floats:
        """Divide the reference into a column a member: as planned, and what is left over by rated power."""
        quarters = start_s // QUARTER_S + np.arange(len(reference_kw))
        places = quarters % _PLANNED_QUARTERS
        planned_kw = (
            self._planned_kw[places][:, self._places] * (self._planned_quarter[places] == quarters)[:, None]
        )
        rated_share = np.array([member.pool.rated_kw for member in self._pool.members]) / self._pool.rated_kw
        return planned_kw + np.outer(reference_kw - planned_kw.sum(axis=1), rated_share)

    def activations_kw(self, time_s: int, activated_kw: float) -> Floats:
        """Divide an activation as its bids were priced. One with no bid goes to the quickest member first."""
        parts_kw, quarter = np.zeros(len(self._pool.members)), time_s // QUARTER_S
        if not activated_kw:
            return parts_kw
        place, left_kw = quarter % _OFFERED_QUARTERS, abs(activated_kw)
        if self._offered_quarter[place] == quarter:
            for step_kw in self._moved_kw[place, int(activated_kw > 0)][:, self._places]:
                if (added_kw := float(step_kw.sum() - parts_kw.sum())) > 0:
                    taken_kw = min(left_kw, added_kw)
                    parts_kw, left_kw = (
                        parts_kw + (step_kw - parts_kw) * taken_kw / added_kw,
                        left_kw - taken_kw,
                    )
        parts_kw[self._quickest] += left_kw
        return np.copysign(parts_kw, activated_kw).round(6)
