"""Simulate houses under the real controller, and return both their telemetry and their true values."""

from dataclasses import dataclass, fields

import numpy as np

from app.backtest import loop
from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.results import World
from app.backtest.scenario import Scenario
from app.control import controller
from app.core.arrays import Bools, Floats
from app.core.devices import Readings
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S
from app.dispatch.history import periods_s
from app.fleet.houses import Houses, HouseState
from app.fleet.relay_plant import RelayPlant
from app.learning.house.metering import STEP_S, series_of
from app.learning.house.model import HouseSeries


@dataclass(frozen=True)
class Lived:
    houses: Houses
    series: HouseSeries  # as the service makes it, from electric power
    metered_heat_kw: Floats  # what a heat meter on each heating loop would have read, in the same steps
    flagged: Bools  # by the dispatcher, at any time

    @property
    def heat_loss_kw_k(self) -> Floats:
        return self.houses.room_loss_kw_k + self.houses.mass_loss_kw_k


def live(scenario: Scenario, world: World) -> Lived:
    """Run a new pool from the world's start to its end."""
    start_s, end_s, scenario = world.start_s, world.end_s, loop.without_bids(scenario)
    fleet = loop.new_fleet(scenario, start_s, enrolled=True)
    plant = fleet.plant
    assert isinstance(plant, RelayPlant)
    outlooks = Outlooks(world, scenario.pool.zone, scenario.run.seed, start_s, perfect_foresight=False)
    driver = MemoryDriver(loop.new_pool(scenario, fleet), outlooks, start_s, end_s)
    weather = np.nan_to_num([each.window(start_s, end_s) for each in vars(world.weather).values()])
    sent, heat_kw, houses, state = [], [], plant.houses, plant.state
    flagged = np.zeros(len(fleet.devices), bool)
    for outdoor_c, solar_w_m2 in weather.T.repeat(QUARTER_S // SLOT_S, axis=0):
        sent.append(fleet.arrivals())
        before_c, before_kw = state.loop_c.copy(), _emitted_kw(houses, state)
        fleet.step(outdoor_c, solar_w_m2, driver.tick(sent[-1], fleet.now_s))
        stored_kw = houses.loop_kwh_k * (state.loop_c - before_c) * HOUR_S / SLOT_S
        heat_kw.append(stored_kw + (before_kw + _emitted_kw(houses, state)) / 2)
        flagged |= np.any(list(controller.flags(driver.pool, driver.memory).values()), axis=0)

    readings = Readings(*(np.concatenate([vars(each)[f.name] for each in sent]) for f in fields(Readings)))
    readings = readings.take(np.lexsort((readings.time_s, readings.device)))
    count = len(fleet.devices)
    stepped = [np.tile(each.reshape(-1, STEP_S // QUARTER_S).mean(axis=1), (count, 1)) for each in weather]
    series, *_ = series_of(readings, periods_s(readings.device, readings.time_s), start_s, *stepped)
    return Lived(
        houses, series, np.transpose(heat_kw).reshape(count, -1, STEP_S // SLOT_S).mean(axis=2), flagged
    )


def _emitted_kw(houses: Houses, state: HouseState) -> Floats:
    to_mass = np.where(houses.floor_heating, 0.85, 0.3)
    return houses.emitter_kw_k * (state.loop_c - to_mass * state.mass_c - (1 - to_mass) * state.room_c)
