"""Regulating bids (Biegel et al. 2013, eqs. 10 and 11, Algorithm 2), and what an activation will deliver."""

from dataclasses import replace

import numpy as np

from app.control.confidence import flexibility_at_kw
from app.control.reference import Problem, problem_at
from app.core.alerts import AlertKind, Condition
from app.core.arrays import Bools, Floats
from app.core.errors import InvalidInputError, SolveError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Plan, Situation
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, ceil_s, format_time
from app.core.trades import Activation, Bid, Direction, activated_kw
from app.market.regulating import break_even_price
from app.planning.horizon import Horizon
from app.planning.planner import Solution, Terms

_FURTHEST_END_S = DAY_S
_MEAN_POLL_DELAY_S = SLOT_S // 2  # the mean wait until a gateway fetches a new command


def why_no_bids(pool: Pool) -> str | None:
    """Return why the pool offers no regulating power at any time, or None if it may."""
    least_kw = pool.settings.min_bid_steps * pool.bid_step_kw
    if not pool.settings.bids:
        return "Bidding is turned off in the pool's settings."
    if 2 * least_kw > pool.cap_kw:
        return (
            f"The pool is too small to bid: it has {pool.cap_kw:,g} kW, and needs twice the smallest bid of "
            f"{least_kw:,g} kW. Enrol more devices, or lower bid_step_kw if your balance responsible party "
            "adds bids together."
        )
    return None


def offer(pool: Pool, memory: Memory, situation: Situation, now_s: int) -> Plan:
    """Bid for the first whole hour whose gate is still open, and fix that hour's schedule."""
    start_s = ceil_s(now_s + pool.settings.bid_gate_minutes * MINUTE_S + 1, HOUR_S)
    if why_no_bids(pool) or any(bid.start_s >= start_s for bid in situation.bids):
        return Plan()
    if any(start_s <= bid.start_s < start_s + HOUR_S for bid in situation.withdrawn_bids):
        return Plan()  # new bids would have the same ids
    if not np.isnan(situation.assigned_kw.window(start_s, start_s + HOUR_S)).all():
        return Plan()  # that hour's flexibility went to a FlexOffer
    problem = problem_at(pool, memory, situation, now_s)
    horizon = problem.outlook.horizon
    offered, before = horizon.steps_touching(start_s, start_s + HOUR_S), horizon.starts_s < start_s
    expected_kw = _expected_activation_kw(situation, problem.outlook.horizon, start_s, now_s)
    terms = _keeping_schedule(problem, replace(problem.terms, activated_kw=expected_kw), before)
    try:
        base = problem.planner.plan(terms)
        terms = replace(terms, fixed_kw=np.where(before | offered, base.scheduled_kw, terms.fixed_kw))
        both_ways_kw = flexibility_at_kw(problem.planner, base, offered, pool.settings.bid_confidence)
        bids: list[Bid] = []
        for direction, flexibility_kw in zip((Direction.UP, Direction.DOWN), both_ways_kw, strict=True):
            left_kw = np.maximum(
                flexibility_kw - _beyond_mean_kw(situation, horizon, offered, direction), 0.0
            )
            bids += _stepped_bids(pool, problem, terms, base, offered, direction, left_kw)
    except SolveError as error:
        return Plan(alerts=(Condition(AlertKind.BIDS_FAILED, f"no bids for the next hour ({error})"),))
    if not bids:
        return Plan()
    return Plan(problem.series(base.scheduled_kw).between(start_s, start_s + HOUR_S), bids=tuple(bids))


def _expected_activation_kw(situation: Situation, horizon: Horizon, offered_s: int, now_s: int) -> Floats:
    """Return the expected activations. One under way is assumed to last until the offered hour."""
    ordered_kw = activated_kw(situation.activations, horizon.start_s, horizon.end_s)
    # The horizon's first quarter-hour may not have been ordered yet.
    under_way_kw = ordered_kw[0] or activated_kw(situation.activations, now_s, now_s + 1, 1)[0]
    before_kw = ordered_kw[: (offered_s - horizon.start_s) // QUARTER_S]
    before_kw[before_kw == 0] = under_way_kw
    return horizon.mean(ordered_kw)


def _beyond_mean_kw(situation: Situation, horizon: Horizon, steps: Bools, direction: Direction) -> Floats:
    """Return how far activations peak above each step's mean. A bid must be deliverable at that peak too."""
    taken_kw = (
        direction.sign * activated_kw(situation.activations, start_s, start_s + quarters * QUARTER_S, 1)
        for start_s, quarters in zip(
            horizon.starts_s[steps].tolist(), horizon.quarters[steps].tolist(), strict=True
        )
    )
    return np.array([round(each.max() - each.mean(), 6) for each in taken_kw])


def _keeping_schedule(problem: Problem, terms: Terms, steps: Bools) -> Terms:
    return replace(
        terms, fixed_kw=np.where(steps, problem.outlook.horizon.mean_of(problem.last_kw), terms.fixed_kw)
    )


def _stepped_bids(
    pool: Pool,
    problem: Problem,
    terms: Terms,
    base: Solution,
    offered: Bools,
    direction: Direction,
    flexibility_kw: Floats,
) -> list[Bid]:
    """Split the flexibility into bid steps. Each is priced as held for the hour, with its rebound."""
    horizon, settings, sign = problem.outlook.horizon, pool.settings, direction.sign
    all_units = np.floor(np.minimum(flexibility_kw, pool.ramp_limit_kw) / pool.bid_step_kw)
    mwh_per_kw = horizon.step_h[offered] / 1000
    bids: list[Bid] = []
    below, below_eur, dearest = np.zeros(len(all_units)), base.cost_eur, np.inf
    bid_steps = problem.kind.bid_steps
    for steps_left in range(bid_steps, 0, -1):
        units = np.maximum(np.ceil((all_units - below) / steps_left), settings.min_bid_steps)
        units = np.where(below + units <= all_units, units, 0.0)
        if not units.any():
            break
        below, step_kw, extra_kw = below + units, units * pool.bid_step_kw, np.zeros(len(offered))
        extra_kw[offered] = sign * below * pool.bid_step_kw
        taken = problem.planner.plan(replace(terms, activated_kw=terms.activated_kw + extra_kw), base)
        step_number = bid_steps + 1 - steps_left
        problem.kind.adopt_bid_step(problem.planner, base, taken, offered, direction, step_number)
        price = break_even_price(
            cost_without=below_eur,
            cost_with=taken.cost_eur,
            activated_mwh=sign * float(step_kw @ mwh_per_kw),
            spot_price=float(np.average(problem.outlook.spot_eur_mwh[offered], weights=step_kw * mwh_per_kw)),
        )
        below_eur, dearest = taken.cost_eur, min(dearest, sign * price)
        for start_s, quarters, power_kw, spot_eur_mwh in zip(
            horizon.starts_s[offered].tolist(),
            horizon.quarters[offered].tolist(),
            step_kw.tolist(),
            problem.outlook.spot_eur_mwh[offered].tolist(),
            strict=True,
        ):
            # The market takes no up bid under the spot price, and no down bid over it.
            asked = round(sign * (min(dearest, sign * spot_eur_mwh) - settings.bid_margin_eur_mwh), 2)
            if power_kw > 0 and abs(asked) <= settings.bid_limit_eur_mwh:
                starts_s = range(start_s, start_s + quarters * QUARTER_S, QUARTER_S)
                bids += [Bid(at_s, direction, step_number, round(power_kw, 6), asked) for at_s in starts_s]
    return bids


def assess(pool: Pool, memory: Memory, situation: Situation, activation: Activation, now_s: int) -> float:
    """Return the mean power that an activation should deliver, or refuse it. `situation` has the others."""
    _refuse_if_impossible(pool, situation, activation, now_s)
    problem = problem_at(pool, memory, situation, now_s)
    horizon, start_s = problem.outlook.horizon, max(activation.start_s, now_s)
    # The horizon starts with the next commands, so a short activation may end before it.
    end_s = max(activation.end_s, horizon.start_s + 1)
    steps = horizon.steps_touching(start_s, end_s)
    terms = replace(problem.terms, activated_kw=np.where(steps, 0.0, problem.terms.activated_kw))
    try:
        base = problem.planner.plan(_keeping_schedule(problem, terms, horizon.starts_s < end_s))
    except SolveError:
        return 0.0
    up_kw, down_kw = problem.planner.flexibility_kw(base, int(steps.argmax()), int(steps.sum()))
    flexibility_kw = up_kw if activation.direction is Direction.UP else down_kw
    # Other activations use the flexibility first. They can start at any second, so count by the second.
    seconds_s = np.arange(start_s, activation.end_s)
    step = np.searchsorted(horizon.starts_s[steps][1:], seconds_s, side="right")
    others_kw = activated_kw(situation.activations, start_s, activation.end_s, 1)
    given_kw = np.clip(flexibility_kw[step] - activation.direction.sign * others_kw, 0.0, activation.power_kw)
    given_kw[seconds_s < now_s + _MEAN_POLL_DELAY_S] = 0.0
    return round(float(given_kw.sum()) / (activation.end_s - activation.start_s), 3)


def _refuse_if_impossible(pool: Pool, situation: Situation, activation: Activation, now_s: int) -> None:
    if activation.end_s <= activation.start_s:
        raise InvalidInputError("the activation's end is not after its start", field="end")
    if activation.end_s <= now_s:
        raise InvalidInputError(f"the activation is over: it is {format_time(now_s)} now", field="end")
    if activation.end_s > now_s + _FURTHEST_END_S:
        raise InvalidInputError("the activation ends more than 24 hours from now", field="end")
    alike = [other for other in situation.activations if other.direction is activation.direction]
    first_s = max(activation.start_s, now_s)
    moments_s = {first_s} | {other.start_s for other in alike if first_s < other.start_s < activation.end_s}
    others_kw = max(
        sum(other.power_kw for other in alike if other.start_s <= at_s < other.end_s) for at_s in moments_s
    )
    if activation.power_kw + others_kw > pool.cap_kw:
        overlapping = f", with {others_kw:,g} kW already activated," if others_kw else ""
        cause = f"{activation.power_kw:,g} kW{overlapping} is beyond the pool, which has {pool.cap_kw:,g} kW"
        raise InvalidInputError(cause, field="power_kw")
