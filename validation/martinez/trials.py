"""The thesis's experiments: copies of one population of tanks, each with its own hot-water draws."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.core.arrays import Codes, Floats
from app.core.devices import Command, Devices
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.fleet.plant import Commands
from app.fleet.settings import WaterHeaterFleetSettings
from app.fleet.water_heater.plant import WaterHeaterPlant
from app.fleet.water_heater.population import STEP_S, Tanks
from app.kinds.water_heater.broadcast_signals import Broadcast

HOUR_STEPS = HOUR_S // STEP_S
_AS_IN_THE_THESIS = WaterHeaterFleetSettings(mixing_valve=False)


class Trials:
    """An array holds a row for each trial. Trials of different `series` share no draws."""

    def __init__(self, tanks: int, trials: int, seed: int, series: int) -> None:
        one = WaterHeaterPlant(_AS_IN_THE_THESIS, tanks, seed)
        self.seeds = (seed, 3, series)
        keys = np.random.default_rng(self.seeds).integers(0, 2**62, tanks * trials)
        repeated = Tanks._make(np.tile(column, trials) for column in one.tanks)._replace(key=keys)
        self.plant = WaterHeaterPlant(_AS_IN_THE_THESIS, len(keys), seed, tanks=repeated)
        self.devices: Devices = one.devices
        self.count, self.now_s, self.rated_kw = trials, 0, float(one.devices.rated_kw.sum())
        self._none = Commands.none(len(keys))

    def branch(self) -> Self:
        """Return a copy that can be run without changing this one."""
        return copy.deepcopy(self, {id(self.plant.draws): self.plant.draws})

    def run_free_until(self, end_s: int) -> Self:
        while self.now_s < end_s:
            self.live_period()
        return self

    def live_period(self, codes: Codes | None = None) -> Floats:
        """Simulate five minutes, and return each tank's mean power in kW."""
        self.plant.step(self._none if codes is None else self._none._replace(then=codes), self.now_s)
        self.now_s += SLOT_S
        return self.power_kw

    def step(self, codes: Codes | None = None) -> Floats:
        """Simulate ten seconds, and return the power as a share of the rated power (eq. 3.2)."""
        commands = self._none if codes is None else self._none._replace(then=codes)
        self.plant.step(commands, self.now_s, steps=1)
        self.now_s += STEP_S
        return np.asarray(self.power_kw.sum(axis=1) / self.rated_kw)

    def broadcast(self, control: Broadcast, signals: Floats) -> Floats:
        """Send each trial's signals, a new command at every step, and return the power."""
        power = np.empty(signals.shape)
        for step, signal in enumerate(signals.T):
            if step == 0 or (signal != signals[:, step - 1]).any():
                codes = control(signal[:, None], self.devices).ravel()
            self.plant.obeyed.fill(Command.NONE)  # so that a repeated command counts as new
            power[:, step] = self.step(codes)
        return power

    @property
    def power_kw(self) -> Floats:
        return self.plant.sensors.power_kw.reshape(self.count, -1)


@dataclass(frozen=True)
class Baseline:
    """An uncontrolled day after a day of settling, a column for each step (sections 3.3 and 4.1)."""

    share_on: Floats  # of the tanks, in each trial
    power: Floats  # the trials' mean
    draw_l_min: Floats  # of the mean tank (eq. 4.3)
    tank_share_on: Floats  # of the day, for each tank of each trial

    @classmethod
    def measure(cls, trials: Trials) -> Self:
        trials.run_free_until(DAY_S)
        share_on, power, draw_l_min, on_steps = [], [], [], np.zeros(trials.power_kw.shape, np.int16)
        while trials.now_s < 2 * DAY_S:
            draw_l_min.append(trials.plant.draws.litres(trials.now_s, 1).mean() * 60 / STEP_S)
            power.append(trials.step().mean())
            on = trials.power_kw > 0
            share_on.append(on.mean(axis=1))
            on_steps += on
        return cls(np.array(share_on).T, np.array(power), np.array(draw_l_min, float), on_steps / len(power))


def from_hour(daily: Floats, hour: int, steps: int = HOUR_STEPS) -> Floats:
    return daily.take(np.arange(steps) + hour * HOUR_STEPS, mode="wrap")
