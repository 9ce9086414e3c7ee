"""Run heatpool's default controller on the thesis's events."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np

from app.control import controller
from app.core.arrays import Codes, Floats
from app.core.commands import SHIFT_CODES
from app.core.devices import Devices, Readings
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.series import Series
from app.core.settings import control_settings
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.core.trades import Activation, Direction
from app.fleet.water_heater.draws import SLOT_STEPS
from app.fleet.water_heater.protection import CUT_OUT_C
from app.kinds.water_heater.broadcast_signals import LARGEST_SIGNAL, set_point_variation
from validation.martinez.events import EVENTS, PEAK, Event
from validation.martinez.tracking import LEARNING_DAYS, Tracked, start_s
from validation.martinez.trials import HOUR_STEPS, Baseline, Trials, from_hour

EPOCH_S = 1_704_063_600  # a midnight in Denmark
_FREE_FROM_S = (LEARNING_DAYS - 1) * DAY_S
_REHEARSALS_S = range(_FREE_FROM_S + 13 * HOUR_S, start_s(15), HOUR_S)  # all end before the first event
_REHEARSAL_PERIODS = 14


def new_pool(devices: Devices) -> Pool:
    """Return a pool whose temperature limits match the thesis's largest signals, on average."""
    shift_k = LARGEST_SIGNAL * (devices.max_c - devices.min_c)
    limits = {
        "charge_to_c": np.minimum(devices.max_c + shift_k, CUT_OUT_C).mean(),
        "hold_down_to_c": (devices.min_c - shift_k).mean(),
    }
    return Pool("DK1", "water-heater", devices, control_settings(limits))


def _cut(codes: Codes, devices: Devices) -> Codes:
    """Clip each set-point shift to the largest that the thesis's controller may send to that heater."""
    least, most = (set_point_variation(sign * LARGEST_SIGNAL, devices) for sign in (-1, 1))
    return np.where(codes >= SHIFT_CODES[0], codes.clip(least, most), codes)


def readings(now_s: int, power_kw: Floats, tank_c: Floats | None = None) -> Readings:
    count = len(power_kw)
    unknown_c = np.full(count, np.nan)
    sent_c = unknown_c if tank_c is None else tank_c.copy()
    return Readings(np.arange(count), np.full(count, EPOCH_S + now_s), power_kw.copy(), unknown_c, sent_c)


@dataclass(frozen=True)
class Ours:
    sends_temperatures: bool = False
    as_activations: bool = False  # The dispatcher over-delivers on activations, which are a minimum.
    rehearses: bool = True
    is_cut: bool = False  # Clips commands to each heater's own limits, unknown to the dispatcher.

    @property
    def name(self) -> str:
        sensors = "with temperatures" if self.sends_temperatures else "power alone"
        notes = ", as activations" * self.as_activations + ", unrehearsed" * (not self.rehearses)
        return f"ours, {sensors}{notes}" + ", shifts cut" * self.is_cut


VARIANTS = tuple(
    Ours(sent, **change)
    for sent in (True, False)
    for change in ({}, {"as_activations": True}, {"rehearses": False}, {"is_cut": True})
)


class _ByPeriod(Series):
    """A reference with a value for each five minutes, where the market's has one a quarter-hour."""

    def at(self, time_s: int) -> float:
        return float(self.values[(time_s - self.start_s) // SLOT_S])


@dataclass
class _Run:
    """A run timed as in the service: readings come five minutes late, and commands are set a period ahead."""

    variant: Ours
    trials: Trials
    pool: Pool
    memories: list[Memory]
    under_way: list[Readings] = field(default_factory=list)

    def live(self, reference_kw: Series, activations: list[Activation], *, by_step: bool = False) -> Floats:
        """Simulate one period, and return each trial's power at each step if `by_step`."""
        trials, now_s = self.trials, EPOCH_S + self.trials.now_s
        decided = (
            controller.dispatch(self.pool, memory, reference_kw, now_s, activations).schedules.in_force(now_s)
            for memory in self.memories
        )
        codes = np.concatenate(
            [_cut(each, self.pool.devices) if self.variant.is_cut else each for each in decided]
        )
        power, mean_kw = np.zeros((trials.count, SLOT_STEPS)), np.zeros(trials.power_kw.shape)
        if by_step:
            for step in range(SLOT_STEPS):
                power[:, step] = trials.step(codes)
                mean_kw += trials.power_kw / SLOT_STEPS
        else:
            mean_kw = trials.live_period(codes)
        for memory, arrived in zip(self.memories, self.under_way, strict=False):
            controller.observe(self.pool, memory, arrived)
        self.under_way = [
            readings(trials.now_s, kw, tank_c if self.variant.sends_temperatures else None)
            for kw, tank_c in zip(mean_kw, trials.plant.sensors.tank_c.reshape(mean_kw.shape), strict=True)
        ]
        return power

    def branch(self) -> "_Run":
        return replace(self, trials=self.trials.branch(), memories=copy.deepcopy(self.memories))

    def rehearse(self, baseline: Baseline) -> None:
        """Follow random steps on a copy of the tanks, and keep only what the bins have learned.

        This stands for the experiments from a free pool that the thesis's models are identified on.
        """
        run, now_s = self.branch(), self.trials.now_s
        usual = _by_period(from_hour(baseline.power, now_s // HOUR_S, 2 * HOUR_STEPS))
        extra = np.random.default_rng([*run.trials.seeds, now_s]).uniform(0, PEAK, len(usual) // 2).repeat(2)
        for _ in range(_REHEARSAL_PERIODS):
            run.live(_ByPeriod(EPOCH_S + now_s, run.trials.rated_kw * (usual + extra)), [])
        for memory, taught in zip(self.memories, run.memories, strict=True):
            memory.pool.update(share=taught.pool["share"], weight=taught.pool["weight"])

    def follow(self, event: Event, baseline: Baseline) -> Floats:
        """Follow an event and return the errors. The run starts a period early, to decide the first one."""
        run = self.branch()
        first_s, usual = EPOCH_S + start_s(event.hour), from_hour(baseline.power, event.hour)
        usual_kw, extra_kw = (_by_period(run.trials.rated_kw * each) for each in (usual, event.reference))
        activations = [
            Activation(Direction.DOWN, float(kw), first_s + period * SLOT_S, first_s + (period + 1) * SLOT_S)
            for period, kw in enumerate(extra_kw * self.variant.as_activations)
            if kw > 0
        ]
        wanted_kw = usual_kw if self.variant.as_activations else usual_kw + extra_kw
        reference_kw = _ByPeriod(first_s - SLOT_S, np.pad(wanted_kw, 1, constant_values=np.nan))
        power = [run.live(reference_kw, activations, by_step=True) for _ in range(len(wanted_kw) + 1)]
        return np.hstack(power[1:]) - usual - event.reference


def _by_period(by_step: Floats) -> Floats:
    return by_step.reshape(-1, SLOT_STEPS).mean(axis=1)


def track(trials: Trials, baseline: Baseline, variant: Ours) -> Tracked:
    """Learn by steering the tanks along their baseline, and then follow the events on uncontrolled tanks.
    The thesis's controller gets the same tanks, so both start each event from the same temperatures.
    """
    pool, never_steered = new_pool(trials.devices), trials.branch().run_free_until(_FREE_FROM_S)
    run = _Run(variant, trials, pool, [controller.new_memory(pool) for _ in range(trials.count)])
    day_kw = trials.rated_kw * _by_period(baseline.power).reshape(-1, QUARTER_S // SLOT_S).mean(axis=1)
    usual_kw, errors = Series(EPOCH_S, np.tile(day_kw, LEARNING_DAYS - 1)), {}
    for event in sorted(EVENTS, key=lambda event: event.hour):
        while run.trials.now_s < start_s(event.hour) - SLOT_S:
            if run.trials.now_s == _FREE_FROM_S:
                run.trials = never_steered
            if variant.rehearses and run.trials.now_s in _REHEARSALS_S:
                run.rehearse(baseline)
            run.live(usual_kw, [])
        errors[event.name, event.hour] = run.follow(event, baseline)
    return Tracked(variant.name, errors)
