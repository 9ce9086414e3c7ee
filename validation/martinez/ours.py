"""The product's default controller on the thesis's events."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.control import controller
from app.core.arrays import Codes, Floats
from app.core.devices import Readings
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.series import Series
from app.core.settings import control_settings
from app.core.timegrid import QUARTER_S, SLOT_S
from app.core.trades import Activation, Direction
from app.fleet.plant import Commands
from app.fleet.water_heater.draws import SLOT_STEPS
from validation.martinez.events import EVENTS, Event
from validation.martinez.tracking import LEARNING_DAYS, Tracked, start_s
from validation.martinez.trials import HOUR_STEPS, Baseline, Trials, from_hour

KIND = "water-heater"
_EPOCH_S = 1_704_063_600  # a midnight in Denmark


@dataclass
class Ours:
    """It steps every five minutes on exact readings, and between events follows the baseline."""

    trials: Trials
    pool: Pool
    memories: list[Memory]
    baseline: Baseline
    reference_kw: Series
    sends_temperatures: bool

    @classmethod
    def new(cls, trials: Trials, baseline: Baseline, *, sends_temperatures: bool) -> Self:
        pool = Pool("DK1", KIND, trials.devices, control_settings({}, "control"))
        day_kw = trials.rated_kw * baseline.power.reshape(-1, SLOT_STEPS * QUARTER_S // SLOT_S).mean(axis=1)
        reference_kw = Series(_EPOCH_S, np.tile(day_kw, LEARNING_DAYS + 2))
        memories = [controller.new_memory(pool) for _ in range(trials.count)]
        return cls(trials, pool, memories, baseline, reference_kw, sends_temperatures)

    def learn_until(self, end_s: int) -> None:
        trials = self.trials
        while trials.now_s < end_s:
            trials.plant.step(Commands.held(self._dispatch([])), trials.now_s)
            trials.now_s += SLOT_S
            self._observe(trials.power_kw)

    def follow(self, event: Event) -> Floats:
        """Return the errors. The event is ordered as an activation for each five minutes."""
        ours = copy.copy(self)
        ours.trials, ours.memories = self.trials.branch(), copy.deepcopy(self.memories)
        wanted = event.reference + from_hour(self.baseline.power, event.hour)
        activations = []
        for period, share in enumerate(wanted.reshape(-1, SLOT_STEPS).mean(axis=1)):
            at_s = _EPOCH_S + self.trials.now_s + period * SLOT_S
            extra_kw = share * self.trials.rated_kw - self.reference_kw.at(at_s)
            direction = Direction.DOWN if extra_kw > 0 else Direction.UP
            activations.append(Activation(direction, abs(extra_kw), at_s, at_s + SLOT_S))
        power = []
        for _ in range(HOUR_STEPS // SLOT_STEPS):
            codes, mean_kw = ours._dispatch(activations), np.zeros(ours.trials.power_kw.shape)
            for _ in range(SLOT_STEPS):
                power.append(ours.trials.step(codes))
                mean_kw += ours.trials.power_kw / SLOT_STEPS
            ours._observe(mean_kw)
        return np.column_stack(power) - wanted

    def _dispatch(self, activations: list[Activation]) -> Codes:
        now_s = _EPOCH_S + self.trials.now_s
        decided = (
            controller.dispatch(self.pool, memory, self.reference_kw, now_s - 1, activations)
            for memory in self.memories
        )
        return np.concatenate([each.schedules.in_force(now_s) for each in decided])

    def _observe(self, power_kw: Floats) -> None:
        count = len(self.pool.devices)
        unknown_c, time_s = np.full(count, np.nan), np.full(count, _EPOCH_S + self.trials.now_s)
        tanks_c = self.trials.plant.sensors.tank_c.reshape(power_kw.shape)
        for memory, kw, tank_c in zip(self.memories, power_kw, tanks_c, strict=True):
            sent_c = tank_c.copy() if self.sends_temperatures else unknown_c
            controller.observe(
                self.pool, memory, Readings(np.arange(count), time_s, kw.copy(), unknown_c, sent_c)
            )


def track(trials: Trials, baseline: Baseline, *, sends_temperatures: bool) -> Tracked:
    ours, errors = Ours.new(trials, baseline, sends_temperatures=sends_temperatures), {}
    for event in sorted(EVENTS, key=lambda event: event.hour):
        ours.learn_until(start_s(event.hour))
        errors[event.name, event.hour] = ours.follow(event)
    return Tracked("ours, " + ("with temperatures" if sends_temperatures else "power alone"), errors)
