"""The thesis's pool in a year's weather, simulated at any time step."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.backtest.loop import new_fleet
from app.backtest.results import World
from app.backtest.scenario import Scenario
from app.core.arrays import Codes, Floats, Ints
from app.core.devices import Command
from app.core.timegrid import DAY_S, MINUTE_S, QUARTER_S
from app.fleet.plant import Commands, Totals
from app.fleet.sg_ready.plant import SgReadyPlant
from app.learning.pool_history import fill_from_days_before
from app.market import calendar

QUARTER_MIN, HOUR_MIN, DAY_MIN = 15, 60, 1440

# Given a minute of the run and each device's power in the step that ended then, it returns their commands.
Controller = Callable[[int, Floats], Codes]


class Run(NamedTuple):
    power_kw: Floats  # The pool's power in each minute.
    starts_a_day: float  # of one compressor
    unmet_heat_share: float
    cold_water_share: float

    @classmethod
    def of(cls, steps: Sequence[Totals], step_min: int, devices: int) -> "Run":
        columns = np.array(steps)
        total = Totals(*columns.sum(axis=0))
        return cls(
            np.repeat(columns[:, 0], step_min),
            total.starts / devices / (len(steps) * step_min / DAY_MIN),
            total.unmet_heat_kwh / max(total.heat_kwh, 1e-9),
            total.cold_water_l / max(total.hot_water_l, 1e-9),
        )


@dataclass(frozen=True)
class Case:
    """Times are minutes from the world's start, which is a local midnight."""

    scenario: Scenario
    world: World

    @property
    def devices(self) -> int:
        return self.scenario.pool.devices

    @property
    def minutes(self) -> int:
        return (self.world.end_s - self.world.start_s) // MINUTE_S

    def time_s(self, minute: int) -> int:
        return self.world.start_s + minute * MINUTE_S

    def between(self, start_s: int, end_s: int) -> "Case":
        return replace(self, world=replace(self.world, start_s=start_s, end_s=end_s))

    @cached_property
    def local_s(self) -> Ints:
        """Return the local time of each quarter-hour."""
        starts_s = np.arange(self.world.start_s, self.world.end_s, QUARTER_S)
        return calendar.local_s(self.scenario.pool.zone, starts_s)

    @cached_property
    def outdoor_c(self) -> Floats:
        return self.world.weather.temperature_c.window(self.world.start_s, self.world.end_s)

    @cached_property
    def solar_w_m2(self) -> Floats:
        recorded = self.world.weather.solar_w_m2.window(self.world.start_s, self.world.end_s)
        return fill_from_days_before(recorded, 0.0)

    @cached_property
    def price_eur_mwh(self) -> Floats:
        """Return the spot price of each minute."""
        return np.repeat(self.world.prices_eur_mwh.window(self.world.start_s, self.world.end_s), QUARTER_MIN)

    @cached_property
    def days(self) -> list[slice]:
        """The minutes of each local day."""
        edges = [0, *(QUARTER_MIN * (1 + np.flatnonzero(np.diff(self.local_s // DAY_S)))).tolist()]
        return [slice(*pair) for pair in zip(edges, [*edges[1:], self.minutes], strict=True)]

    def mean_outdoor_c(self, minutes: slice) -> float:
        return float(self.outdoor_c[minutes.start // QUARTER_MIN : minutes.stop // QUARTER_MIN].mean())

    def new_plant(self) -> SgReadyPlant:
        """Return the thesis's pumps, which follow every signal at once."""
        scenario = replace(
            self.scenario, fleet=self.scenario.fleet.model_copy(update={"signal_hold_minutes": 0})
        )
        plant = new_fleet(scenario, self.world.start_s, enrolled=False).plant
        assert isinstance(plant, SgReadyPlant)
        return plant

    def live(self, plant: SgReadyPlant, minutes: range, controller: Controller | None = None) -> Run:
        """Step through `minutes`. Readings and commands are exact and take no time, as in the thesis."""
        commands, steps = Commands.held(np.full(self.devices, Command.NORMAL, np.int16)), []
        for minute in minutes:
            if controller is not None:
                commands.first[:] = controller(minute, plant.state.power_kw)
            quarter, past_min = divmod(minute, QUARTER_MIN)
            local_s = self.local_s.item(quarter) + past_min * MINUTE_S
            weather = self.outdoor_c.item(quarter), self.solar_w_m2.item(quarter)
            steps.append(plant.step(commands, local_s, *weather, minutes.step))
        return Run.of(steps, minutes.step, self.devices)

    @cached_property
    def uncontrolled(self) -> tuple[Run, SgReadyPlant]:
        """The thermally driven operation of section 4.1, and the homes' meters after it."""
        plant = self.new_plant()
        return self.live(plant, range(self.minutes)), plant


def means(values: Floats, size: int) -> Floats:
    return values.reshape(-1, size).mean(axis=1)


def print_table(title: str, header: str, rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print(f"\n{title}\n\n| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
