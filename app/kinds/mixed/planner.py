"""A mixed pool's planning problem: its members' programmes under one purchase, cap and schedule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import HOURLY_SPAN, Situation
from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_S, floor_s
from app.core.trades import Activation, Bid, Direction, activated_kw
from app.kinds.kind import Kinds
from app.kinds.mixed import members
from app.kinds.mixed.model import situation_of
from app.kinds.mixed.programme import MemberProblem, MixedPlan, MixedProblem
from app.kinds.mixed.split import Split
from app.kinds.outlook import Outlook
from app.planning.horizon import Horizon
from app.planning.planner import Planner, Solution, Terms, on_terms

_SLACK_PRICE = 20.0  # times the highest price; above the members' own, so that their limits give way first


class MemberPlanner(Planner, Protocol):
    def priced(self, terms: Terms) -> MemberProblem: ...


@dataclass(frozen=True)
class MixedPlanner:
    pool: Pool
    planners: tuple[MemberPlanner, ...]
    problem: MixedProblem
    split: Split
    horizon: Horizon
    typical_eur_mwh: float

    @property
    def baseline_kw(self) -> Floats:
        return np.minimum(
            np.sum([each.baseline_kw for each in self.planners], axis=0), self.pool.steady_cap_kw
        )

    @property
    def bounds_kw(self) -> tuple[Floats, Floats]:
        bounds_kw = np.sum([each.bounds_kw for each in self.planners], axis=0).clip(
            0, self.pool.steady_cap_kw
        )
        return bounds_kw[0], bounds_kw[1]

    def plan(self, terms: Terms, near: Solution | None = None) -> Solution:
        count = len(self.pool.devices)
        problem = on_terms(self.problem, terms, count, self.typical_eur_mwh)
        plan = problem.solve(self.pool.settings.solve_limit_s, near.detail[0].basis if near else None)
        cost_eur = plan.cost * count * self.typical_eur_mwh / 1000
        return Solution(plan.power_kw * count, cost_eur, (plan, terms.activated_kw))

    def flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        return self._summed_flexibility_kw(
            [each.flexibility_kw for each in self.planners], solution, first_step, steps
        )

    def firm_flexibility_kw(self, solution: Solution, first_step: int, steps: int) -> tuple[Floats, Floats]:
        return self._summed_flexibility_kw(
            [each.firm_flexibility_kw for each in self.planners], solution, first_step, steps
        )

    def adopt(self, solution: Solution) -> None:
        planned_kw = np.column_stack([own.scheduled_kw for own in self._solutions(solution)])
        by_quarter_kw = np.repeat(planned_kw, self.horizon.quarters, axis=0)
        self.split.keep_plan(self.horizon.start_s, by_quarter_kw)

    def adopt_bid_step(
        self, base: Solution, taken: Solution, steps: Bools, direction: Direction, step_number: int
    ) -> None:
        moved_kw = self._drawn_kw(taken) - self._drawn_kw(base)
        for step in np.flatnonzero(steps):
            for quarter in range(self.horizon.quarters[step]):
                start_s = int(self.horizon.starts_s[step]) + quarter * QUARTER_S
                self.split.keep_bid_step(start_s, step_number, direction.sign, moved_kw[step])

    def _drawn_kw(self, solution: Solution) -> Floats:
        """Return each member's power with its part of the activations, as a column."""
        plan: MixedPlan = solution.detail[0]
        counts = [len(member.pool.devices) for member in self.pool.members]
        return np.column_stack([own.power_kw for own in plan.members]) * counts

    def _solutions(self, solution: Solution) -> list[Solution]:
        """Return each member's solution as its own planner would give it, with its activations apart."""
        (plan, total_kw), drawn_kw = solution.detail, self._drawn_kw(solution)
        parts_kw = np.zeros(drawn_kw.shape)
        for step in np.flatnonzero(total_kw):
            start_s = int(self.horizon.starts_s[step])
            parts_kw[step] = self.split.activations_kw(start_s, total_kw[step])
        solutions = []
        for place, (member, own) in enumerate(zip(self.pool.members, plan.members, strict=True)):
            count, scheduled_kw = len(member.pool.devices), (drawn_kw - parts_kw)[:, place]
            detail = replace(own, power_kw=scheduled_kw / count), parts_kw[:, place] / count
            solutions.append(Solution(scheduled_kw, np.nan, detail))
        return solutions

    def _summed_flexibility_kw(
        self,
        flexibilities: list[Callable[[Solution, int, int], tuple[Floats, Floats]]],
        solution: Solution,
        first_step: int,
        steps: int,
    ) -> tuple[Floats, Floats]:
        pairs = zip(flexibilities, self._solutions(solution), strict=True)
        held = slice(first_step, first_step + steps)
        less_kw, more_kw = np.sum([flexibility(own, first_step, steps) for flexibility, own in pairs], axis=0)
        # Where the members cannot follow the schedule, the gap comes off the flexibility on that side.
        power_kw = (solution.scheduled_kw + solution.detail[1])[held]
        beyond_kw = self._drawn_kw(solution)[held].sum(axis=1) - power_kw
        more_kw = np.minimum(more_kw + np.minimum(beyond_kw, 0.0), self.pool.steady_cap_kw - power_kw)
        return (less_kw - beyond_kw.clip(0)).clip(0), more_kw.clip(0)


def planner(
    kinds: Kinds, pool: Pool, memory: Memory, situation: Situation, outlook: Outlook, now_s: int
) -> MixedPlanner:
    horizon, count, kept = outlook.horizon, len(pool.devices), Split(kinds, pool, memory)
    situations = _situations(kinds, pool, kept, situation, horizon, now_s)
    with members.opened(pool, memory) as memories:
        planners = tuple(
            cast(MemberPlanner, kinds[member.kind].planner(member.pool, own, seen, outlook, now_s))
            for member, own, seen in zip(pool.members, memories, situations, strict=True)
        )
    if len(planners) > 1:
        pairs = zip(pool.members, planners, strict=True)
        planners = tuple(cast(MemberPlanner, kinds[member.kind].beside_others(own)) for member, own in pairs)
    dearest = float(np.abs(outlook.spot_eur_mwh + outlook.tariff_eur_mwh).max()) / outlook.typical_eur_mwh
    nothing = np.zeros(len(horizon.quarters))
    unbound = Terms(nothing, nothing, nothing, nothing + np.nan, nothing)
    problem = MixedProblem(
        members=tuple(each.priced(unbound) for each in planners),
        weights=np.array([len(member.pool.devices) for member in pool.members]) / count,
        step_h=horizon.step_h,
        min_kw=nothing,
        max_kw=nothing + pool.steady_cap_kw / count,
        ramp_kw=pool.ramp_limit_kw / count,
        previous_kw=situation.reference_kw.at(horizon.start_s - QUARTER_S) / count,
        slack_price=_SLACK_PRICE * max(1.0, dearest),
        price=nothing,
        purchased_kw=nothing,
        deviation_price=nothing,
        activated_kw=nothing,
    )
    return MixedPlanner(pool, planners, problem, kept, horizon, outlook.typical_eur_mwh)


def _situations(
    kinds: Kinds, pool: Pool, kept: Split, situation: Situation, horizon: Horizon, now_s: int
) -> list[Situation]:
    """Give each member its own part of the reference so far, of the latest activations and of the bids."""
    first_s, recent_s = HOURLY_SPAN.around(now_s)[0], floor_s(now_s, HOUR_S) - HOUR_S
    past_kw = kept.references_kw(first_s, situation.reference_kw.window(first_s, horizon.start_s))
    activations: list[list[Activation]] = [[] for _ in pool.members]
    for quarter, total_kw in enumerate(activated_kw(situation.activations, recent_s, horizon.start_s)):
        start_s, direction = recent_s + quarter * QUARTER_S, Direction.DOWN if total_kw > 0 else Direction.UP
        for own, part_kw in zip(activations, kept.activations_kw(start_s, total_kw), strict=True):
            own.append(Activation(direction, abs(part_kw), start_s, start_s + QUARTER_S))
    offered_kw: dict[tuple[int, Direction], float] = {}
    for bid in situation.bids:
        if bid.start_s >= horizon.start_s:
            offered_kw[bid.start_s, bid.direction] = (
                offered_kw.get((bid.start_s, bid.direction), 0.0) + bid.power_kw
            )
    bids: list[list[Bid]] = [[] for _ in pool.members]
    for (start_s, direction), power_kw in sorted(offered_kw.items()):
        parts_kw = kept.activations_kw(start_s, direction.sign * power_kw)
        for own_bids, part_kw in zip(bids, parts_kw, strict=True):
            own_bids.append(Bid(start_s, direction, 1, abs(part_kw), np.nan))
    return [
        replace(
            situation_of(kinds, member, situation),
            reference_kw=Series(first_s, past_kw[:, place].clip(0)),
            bids=tuple(bids[place]),
            activations=tuple(activations[place]),
        )
        for place, member in enumerate(pool.members)
    ]
