"""Section 6.2: how long the pool holds a 50 % step in power, and whether it delivers what it bids."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.loop import new_fleet, new_pool
from app.backtest.market import NOTICE_S
from app.core.arrays import Floats
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S
from app.core.trades import Activation, Direction, activated_kw
from app.fleet.fleet import Fleet
from app.market import calendar
from validation.triebel.case import HOUR_MIN, QUARTER_MIN, Case, means, print_table
from validation.triebel.controllers import Baseline, Ours

STEP_SHARE, STEP_MIN = 0.5, 4 * HOUR_MIN
HELD_SHARE = 0.8  # of what was asked. The thesis reads its 20 minutes from a chart.
SEASONS = {"winter": 2, "spring": 4, "summer": 7, "autumn": 10}  # from the 10th of these months
TRIAL_DAYS = 7
_STEP_HOURS = (6, 18)  # the thesis's morning and evening
_BID_HOURS = (0, 6, 12, 18)
_WAYS = {Direction.UP: "less", Direction.DOWN: "more"}


def held_min(given_kw: Floats, asked_kw: Floats) -> int:
    """Return when the change first falls short, both in a period and in the quarter-hour from it.

    Values are five-minute means. The first period is allowed for ramping, and is not judged.
    """
    spare_kw = given_kw - HELD_SHARE * asked_kw
    short = (k for k in range(1, len(spare_kw)) if spare_kw[k] < 0 and spare_kw[k : k + 3].sum() < 0)
    return 5 * next(short, len(spare_kw))


def seasons(case: Case) -> Iterator[tuple[str, Case]]:
    """Yield the seasons that the case covers: each is a warm-up, the days of trials and a day to spare."""
    zone, warm_up_days = case.scenario.pool.zone, case.scenario.run.warm_up_days
    for name, month in SEASONS.items():
        first_day = date(calendar.day_of(zone, case.world.start_s).year, month, 10)
        start_s, end_s = (
            calendar.day_start_s(zone, first_day + timedelta(days))
            for days in (-warm_up_days, TRIAL_DAYS + 1)
        )
        if case.world.start_s <= start_s and end_s <= case.world.end_s:
            yield name, case.between(start_s, end_s)


def _trial_minutes(case: Case, hours: tuple[int, ...]) -> list[int]:
    days = case.days[case.scenario.run.warm_up_days : -1]
    return [day.start + hour * HOUR_MIN for day in days for hour in hours]


def hold_steps(case: Case, name: str) -> dict[Direction, list[int]]:
    """Return the minutes held in each trial. Between trials the setpoint is the uncontrolled power."""
    normal_kw = means(case.uncontrolled[0].power_kw, QUARTER_MIN)
    steer = Ours(case, normal_kw) if name == "ours" else Baseline.new(case, name, normal_kw)
    plant, now = case.new_plant(), 0
    held: dict[Direction, list[int]] = {direction: [] for direction in Direction}
    for start in _trial_minutes(case, _STEP_HOURS):
        case.live(plant, range(now, start, steer.step_min), steer)
        now, quarters = start, slice(start // QUARTER_MIN, (start + STEP_MIN) // QUARTER_MIN)
        before_kw = np.repeat(normal_kw[quarters], 3)
        for direction, minutes in held.items():
            stepped = deepcopy(steer)
            stepped.setpoint_kw[quarters] *= 1 + direction.sign * STEP_SHARE
            run = case.live(deepcopy(plant), range(start, start + STEP_MIN, steer.step_min), stepped)
            minutes.append(
                held_min(direction.sign * (means(run.power_kw, 5) - before_kw), STEP_SHARE * before_kw)
            )
    return held


@dataclass
class Loop:
    """The back-test's closed loop: our plan, our bids, forecast weather and the scenario's gateways."""

    fleet: Fleet
    driver: MemoryDriver

    def live(self, case: Case, end_s: int) -> Floats:
        """Return the power beyond the schedule in each period."""
        beyond_kw = []
        while (now_s := self.fleet.now_s) < end_s:
            schedules, quarter = (
                self.driver.tick(self.fleet.arrivals(), now_s),
                (now_s - case.time_s(0)) // QUARTER_S,
            )
            totals = self.fleet.step(case.outdoor_c[quarter], case.solar_w_m2[quarter], schedules)
            beyond_kw.append(totals.power_kw - self.driver.reference_kw.at(now_s))
        return np.array(beyond_kw)

    def deliver(self, case: Case, activations: list[Activation]) -> tuple[Floats, Floats]:
        """Return each period's delivered and requested power, on a copy that gets the market's notice."""
        loop, beyond_kw = deepcopy(self), []
        start_s, end_s = min(each.start_s for each in activations), max(each.end_s for each in activations)
        for at_s in range(self.fleet.now_s, end_s, SLOT_S):
            loop.driver.activations += [each for each in activations if each.start_s == at_s + NOTICE_S]
            beyond_kw.append(loop.live(case, at_s + SLOT_S)[0])
        asked_kw, sign = activated_kw(activations, start_s, end_s, SLOT_S), activations[0].direction.sign
        return sign * np.array(beyond_kw[-len(asked_kw) :]), sign * asked_kw


class Promise(NamedTuple):
    """An hour's bids in one direction, and what was delivered on them."""

    step_held_min: int  # of half the scheduled power, from the same state
    scheduled_kw: float
    bid_kw: float = 0.0  # the hour's mean, as are the next two
    given_kw: float = 0.0
    delivered_kw: float = 0.0  # as it is settled: no quarter-hour counts for more than was asked
    promised_min: int = 0
    held_min: int = 0


def try_bids(case: Case) -> dict[Direction, list[Promise]]:
    """Activate all of an hour's bids, and try a 50 % step in power on another copy of the pool."""
    scenario, start_s = case.scenario, case.world.start_s
    fleet = new_fleet(scenario, start_s, enrolled=True)
    outlooks = Outlooks(case.world, scenario.pool.zone, scenario.run.seed, start_s, perfect_foresight=False)
    loop = Loop(fleet, MemoryDriver(new_pool(scenario, fleet), outlooks, start_s, case.world.end_s))
    promises: dict[Direction, list[Promise]] = {direction: [] for direction in Direction}
    for hour_s in map(case.time_s, _trial_minutes(case, _BID_HOURS)):
        loop.live(case, hour_s - NOTICE_S)
        scheduled_kw = float(loop.driver.reference_kw.window(hour_s, hour_s + HOUR_S).mean())
        for direction, trials in promises.items():
            step = Activation(direction, STEP_SHARE * scheduled_kw, hour_s, hour_s + HOUR_S)
            promise = Promise(held_min(*loop.deliver(case, [step])), scheduled_kw)
            ladder = [
                Activation(direction, bid.power_kw, bid.start_s, bid.end_s)
                for bid in loop.driver.bids
                if bid.direction is direction and hour_s <= bid.start_s < hour_s + HOUR_S
            ]
            if ladder:
                given_kw, asked_kw = loop.deliver(case, ladder)
                given_kw, asked_kw = given_kw[asked_kw > 0], asked_kw[asked_kw > 0]
                delivered_kw = means(given_kw, 3).clip(0, means(asked_kw, 3))
                hourly_kw = asked_kw.sum() / 12, given_kw.sum() / 12, delivered_kw.sum() / 4
                promise = Promise(*promise[:2], *hourly_kw, 5 * len(asked_kw), held_min(given_kw, asked_kw))
            trials.append(promise)
    return promises


def _spread(minutes: list[int]) -> str:
    return f"{np.median(minutes):.0f} ({min(minutes)} to {max(minutes)})"


def print_steps(case: Case) -> None:
    def rows() -> Iterator[list[str]]:
        for season, days in seasons(case):
            pi, ours = hold_steps(days, "pi"), hold_steps(days, "ours")
            yield [season, *(_spread(held[direction]) for direction in _WAYS for held in (pi, ours))]

    print_table(
        f"Minutes for which a step is held, of {STEP_MIN}: median (range). The thesis: about 20 of -50 %.",
        "season | -50 %, PI | -50 %, ours | +50 %, PI | +50 %, ours",
        rows(),
    )


def print_bids(case: Case) -> None:
    def rows() -> Iterator[list[str]]:
        for season, days in seasons(case):
            for direction, trials in try_bids(days).items():
                row = [season, _WAYS[direction], _spread([each.step_held_min for each in trials])]
                if not (bids := [each for each in trials if each.bid_kw]):
                    yield [*row, f"0 of {len(trials)}", "", "", "", ""]
                    continue
                total, least = (
                    Promise(*np.sum(bids, axis=0)),
                    min(each.given_kw / each.bid_kw for each in bids),
                )
                yield [
                    *row,
                    f"{len(bids)} of {len(trials)}",
                    f"{total.bid_kw / len(bids):.0f} ({100 * total.bid_kw / total.scheduled_kw:.0f})",
                    f"{100 * total.given_kw / total.bid_kw:.0f} ({100 * least:.0f})",
                    f"{100 * total.delivered_kw / total.bid_kw:.0f}",
                    f"{sum(each.held_min >= each.promised_min for each in bids)} of {len(bids)}",
                ]

    print_table(
        "In the closed loop: an hour's step, and an hour's bids with every step activated",
        "season | power | 50 % held, min | hours with bids | bid, kW (% of schedule) | given, % (least) "
        "| delivered, % | held throughout",
        rows(),
    )
