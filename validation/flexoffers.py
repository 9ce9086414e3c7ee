"""Are FlexOffers met as often as they claim?

    python -m validation.flexoffers [--confidence P] [--houses N] [--days N] [--seed S]

A simulated pool runs under the controller, and its houses are fitted from their telemetry. Every 19 hours
some houses and the pool make offers on the back-test's weather forecast. Copies of the fleet then run
through that day in the true weather, steered by the dispatcher to each edge of each offer.
"""

import argparse
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from app.backtest import loop
from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.inputs import load_world
from app.backtest.scenario import load_scenario
from app.control import controller
from app.control.flexoffers import make_offer
from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_H, QUARTER_S, SLOT_S
from app.dispatch.history import periods_s
from app.fleet.fleet import Fleet
from app.kinds.offer_request import Request
from app.kinds.relay import schedule_tracking
from app.learning.house.fit import fit_houses
from app.learning.house.metering import STEP_S, series_of
from app.learning.house.model import HouseModels
from app.planning.flexoffers.offer import SLICES, Offer

FIRST_DAYS = (date(2023, 11, 1), date(2024, 1, 8), date(2024, 2, 26))
FITTED_S, REFIT_S, EVERY_S, LEAD_S = 14 * DAY_S, 7 * DAY_S, 19 * HOUR_S, 3 * QUARTER_S
TRIED_HOUSES = 15  # each time
POOL_TOLERANCE = 0.01


@dataclass(frozen=True)
class Moment:
    """A pool as it stands when the offers are made."""

    pool: Pool
    memory: Memory
    fleet: Fleet
    request: Request  # the pool's
    weather: Weather  # the true one


class Tries(NamedTuple):
    """Results with a row for each offer, and columns for its lower and upper limit on the day's energy."""

    offered_kwh: Floats
    reached_kwh: Floats  # by the true least and most consuming strategies
    used_kwh: Floats  # when steered to the edge
    tolerance_kwh: Floats

    @property
    def in_reach(self) -> Bools:
        return (self.offered_kwh - self.reached_kwh) * [1, -1] >= 0

    @property
    def delivered(self) -> Bools:
        return np.abs(self.used_kwh - self.offered_kwh) <= self.tolerance_kwh


def moments(first_day: date, days: int, houses: int, seed: int, confidence: float) -> Iterator[Moment]:
    scenario = loop.without_bids(load_scenario("heat-pumps", devices=houses, seed=seed))
    world = load_world(scenario, first_day=first_day, end_day=first_day + timedelta(days + 17)).world
    fleet = loop.new_fleet(scenario, world.start_s, enrolled=True)
    outlooks = Outlooks(world, scenario.pool.zone, seed, world.start_s, perfect_foresight=False)
    driver = MemoryDriver(loop.new_pool(scenario, fleet), outlooks, world.start_s, world.end_s)
    sent, first_s, fitted_s = [], world.start_s + FITTED_S, 0
    for now_s in range(world.start_s, first_s + days * DAY_S, SLOT_S):
        sent.append(fleet.arrivals())
        schedules = driver.tick(sent[-1], now_s)
        if now_s >= first_s and (now_s - first_s) % EVERY_S == 0:
            if now_s >= fitted_s + REFIT_S:
                models, fitted_s = fitted(sent[-FITTED_S // SLOT_S :], world.weather, houses, now_s), now_s
            forecast, reference_kw = outlooks.weather(now_s), deepcopy(driver.reference_kw)
            request = Request(models, forecast, reference_kw, now_s, now_s + LEAD_S, confidence)
            yield Moment(driver.pool, deepcopy(driver.memory), deepcopy(fleet), request, world.weather)
        fleet.step(world.weather.temperature_c.at(now_s), world.weather.solar_w_m2.at(now_s), schedules)


def fitted(sent: list[Readings], weather: Weather, houses: int, now_s: int) -> HouseModels:
    readings = Readings(*(np.concatenate([vars(each)[f.name] for each in sent]) for f in fields(Readings)))
    readings = readings.take(np.lexsort((readings.time_s, readings.device)))
    stepped = (
        np.tile(
            each.window(now_s - FITTED_S, now_s).reshape(-1, STEP_S // QUARTER_S).mean(axis=1), (houses, 1)
        )
        for each in (weather.temperature_c, weather.solar_w_m2)
    )
    period_s = periods_s(readings.device, readings.time_s)
    series, hot_water_kw, _ = series_of(readings, period_s, now_s - FITTED_S, *stepped)
    return replace(fit_houses(series), hot_water_kw=hot_water_kw)


def live(moment: Moment, rows: Ints, own_kwh: Floats, pool_kwh: Floats | None = None) -> Floats:
    """Return each house's energy over the offer's day, while those at `rows` or the pool follow schedules."""
    pool, memory, fleet = moment.pool, deepcopy(moment.memory), deepcopy(moment.fleet)
    start_s, reference_kw, weather = moment.request.start_s, moment.request.lead_kw, moment.weather
    if pool_kwh is not None:
        reference_kw = reference_kw.merged(Series(start_s, pool_kwh / QUARTER_H))
    used_kwh = np.zeros(len(pool.devices))
    for now_s in range(fleet.now_s, start_s + DAY_S, SLOT_S):
        if now_s > moment.request.now_s:
            controller.observe(pool, memory, fleet.arrivals())
        if now_s + SLOT_S >= start_s:
            schedule_tracking.assign(memory, rows, np.full(len(rows), start_s), own_kwh, now_s + SLOT_S)
        schedules = controller.dispatch(pool, memory, reference_kw, now_s).schedules
        fleet.step(weather.temperature_c.at(now_s), weather.solar_w_m2.at(now_s), schedules)
        used_kwh += (now_s >= start_s) * fleet.plant.sensors.power_kw * SLOT_S / HOUR_S
    return used_kwh


def true_bounds_kwh(moment: Moment) -> Floats:
    """Find each house's true limits by asking it for no energy, and then for more than it can use."""
    rows = np.arange(len(moment.pool.devices))
    return np.column_stack([live(moment, rows, np.full((len(rows), SLICES), kwh)) for kwh in (-1e3, 1e3)])


def house_offers(moment: Moment, rng: np.random.Generator) -> dict[int, Offer]:
    request, fresh = moment.request, moment.memory.devices["indoor_s"] >= moment.request.now_s - 2 * QUARTER_S
    rows = rng.permutation(np.flatnonzero(request.models.identified & fresh))[:TRIED_HOUSES].tolist()
    requests = (replace(request, models=request.models.take(np.array([row])), device=row) for row in rows)
    return {
        row: make_offer(moment.pool, moment.memory, own).offer
        for row, own in zip(rows, requests, strict=True)
    }


def try_houses(moment: Moment, bounds_kwh: Floats, offers: dict[int, Offer]) -> Tries:
    """Steer houses to their offers' limits. The tolerance is one quarter-hour's run, a relay's least step."""
    rows = np.array([row for row, offer in offers.items() if not offer.is_empty], np.int64)
    edges_kwh = np.array([offers[row].edges_kwh for row in rows]).reshape(-1, 2, SLICES)
    used_kwh = np.column_stack([live(moment, rows, edges_kwh[:, side])[rows] for side in range(2)])
    tolerance_kwh = moment.pool.devices.rated_kw[rows, None] * QUARTER_H
    return Tries(edges_kwh.sum(axis=2), bounds_kwh[rows], used_kwh, tolerance_kwh.repeat(2, axis=1))


def try_pool(moment: Moment, bounds_kwh: Floats, offer: Offer) -> Tries:
    nobody = np.empty(0, np.int64), np.empty((0, SLICES))
    used_kwh = [live(moment, *nobody, edge_kwh).sum() for edge_kwh in offer.edges_kwh]
    offered_kwh = offer.sums_kwh[None, :, -1]
    return Tries(
        offered_kwh, bounds_kwh.sum(axis=0)[None], np.array([used_kwh]), POOL_TOLERANCE * offered_kwh
    )


def report(name: str, parts: list[Tries]) -> None:
    tries = Tries(*map(np.concatenate, zip(*parts, strict=True)))
    shares = (
        f"{met.mean():7.1%} ({met[:, 0].mean():6.1%}, {met[:, 1].mean():6.1%})"
        for met in (tries.in_reach, tries.delivered)
    )
    offered = np.diff(tries.offered_kwh).sum() / np.diff(tries.reached_kwh).sum()
    print(f"{name:<22}{tries.offered_kwh.size:>6}", *shares, f"{offered:9.0%}", sep="  ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Try FlexOffers at their edges in the simulated fleet.")
    parser.add_argument("--confidence", type=float, default=0.95)
    parser.add_argument("--houses", type=int, default=100)
    parser.add_argument("--days", type=int, default=14, help="of offers, in each of three seasons")
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    rng, empty = np.random.default_rng(asked.seed), 0
    houses: list[Tries] = []
    pools: list[Tries] = []
    print(f"{'':<22} tries  {'in reach (lower, upper)':>24}  delivered (lower, upper)  of the true range")
    for seed, first_day in enumerate(FIRST_DAYS, asked.seed):
        first = len(houses)
        for moment in moments(first_day, asked.days, asked.houses, seed, asked.confidence):
            bounds_kwh, offers = true_bounds_kwh(moment), house_offers(moment, rng)
            houses.append(try_houses(moment, bounds_kwh, offers))
            whole = make_offer(moment.pool, moment.memory, moment.request).offer
            pools += [] if whole.is_empty else [try_pool(moment, bounds_kwh, whole)]
            empty += sum(offer.is_empty for offer in (*offers.values(), whole))
        report(f"houses, {first_day + timedelta(seconds=FITTED_S)}", houses[first:])
    report("houses", houses)
    report("pools", pools)
    print(f"{empty} offers were empty, and were not tried.")


if __name__ == "__main__":
    main()
