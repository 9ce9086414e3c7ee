"""Section 5.3: how closely each controller follows the same events, with the same tanks and draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.timegrid import DAY_S, HOUR_S
from app.fleet.water_heater.draws import SLOT_STEPS
from app.kinds.water_heater.broadcast_signals import BROADCASTS
from validation.martinez.armax import Armax
from validation.martinez.events import CONSECUTIVE, EVENTS, SINGLE, Event
from validation.martinez.models import Case, draws
from validation.martinez.mpc import HORIZON_STEPS, Mpc, StateSpace
from validation.martinez.trials import HOUR_STEPS, Baseline, Trials, from_hour
from validation.triebel.case import print_table

LEARNING_DAYS = 3  # before the day of the events


class Tracked(NamedTuple):
    """A controller's errors in each event, by name and hour, as shares of the rated power."""

    name: str
    errors: Mapping[tuple[str, int], Floats]
    failures: int | None = None

    def rms_percent(
        self, events: Sequence[Event], mean_of_steps: int = SLOT_STEPS, from_step: int = 0
    ) -> float:
        errors = np.array([self.errors[event.name, event.hour][:, from_step:] for event in events])
        return float(100 * np.sqrt((errors.reshape(-1, mean_of_steps).mean(axis=1) ** 2).mean()))


@dataclass(frozen=True)
class Thesis:
    control: str
    horizon_steps: int = HORIZON_STEPS
    feedback: bool = False
    centred: bool = True

    @property
    def name(self) -> str:
        return ", ".join(
            [
                self.control,
                *["centred"] * self.centred,
                f"horizon {self.horizon_steps}",
                *["feedback"] * self.feedback,
            ]
        )

    def follow(
        self, trials: Trials, event: Event, models: Mapping[Case, Armax], baseline: Baseline
    ) -> tuple[Floats, int]:
        """Return the errors and the number of failed solves. Without feedback all trials get one signal."""
        steps = HOUR_STEPS + self.horizon_steps
        reference = np.pad(event.reference, (0, self.horizon_steps))
        case = Case(self.control, event.hour, 1, self.centred)
        draw, power = draws(baseline, case, steps), from_hour(baseline.power, event.hour)
        space = StateSpace(*models[case].state_space())
        mpcs = [Mpc(space, self.horizon_steps) for _ in range(trials.count if self.feedback else 1)]
        response = np.zeros((trials.count, HOUR_STEPS))
        for step in range(HOUR_STEPS):
            signals = [
                mpc.step(reference[step:], draw[step:], seen[step - 1] if self.feedback and step else None)
                for mpc, seen in zip(mpcs, response, strict=False)
            ]
            sent = np.broadcast_to(np.c_[signals], (trials.count, 1))
            response[:, step] = trials.broadcast(BROADCASTS[self.control], sent)[:, 0] - power[step]
        return response - event.reference, sum(mpc.failures for mpc in mpcs)


VARIANTS = (
    Thesis("set-point", centred=False),
    *(
        Thesis(control, horizon_steps, feedback)
        for control in BROADCASTS
        for horizon_steps, feedback in (
            (HORIZON_STEPS, False),
            (2 * HORIZON_STEPS, False),
            (HORIZON_STEPS, True),
        )
    ),
)


def start_s(hour: int) -> int:
    return LEARNING_DAYS * DAY_S + hour * HOUR_S


def track(
    trials: Trials, models: Mapping[Case, Armax], baseline: Baseline, variants: Sequence[Thesis] = VARIANTS
) -> Iterator[Tracked]:
    hours = sorted({event.hour for event in EVENTS})
    pools = {hour: trials.run_free_until(start_s(hour)).branch() for hour in hours}
    free = {hour: pools[hour].branch() for hour in hours}
    drift = {
        hour: np.column_stack([free[hour].step() for _ in range(HOUR_STEPS)])
        - from_hour(baseline.power, hour)
        for hour in hours
    }
    yield Tracked("none", {(event.name, event.hour): drift[event.hour] - event.reference for event in EVENTS})
    for variant in variants:
        runs = {
            (event.name, event.hour): variant.follow(pools[event.hour].branch(), event, models, baseline)
            for event in EVENTS
        }
        errors = {key: errors for key, (errors, _) in runs.items()}
        yield Tracked(variant.name, errors, sum(failures for _, failures in runs.values()))


def print_tracking(results: Iterator[Tracked]) -> None:
    def cells(tracked: Tracked) -> list[object]:
        errors = (
            tracked.rms_percent(SINGLE),
            tracked.rms_percent(CONSECUTIVE),
            tracked.rms_percent(CONSECUTIVE, from_step=HOUR_STEPS // 2),
            tracked.rms_percent(CONSECUTIVE, mean_of_steps=1),
        )
        return [
            tracked.name,
            *(f"{e:.2f}" for e in errors),
            "" if tracked.failures is None else tracked.failures,
        ]

    print_table(
        "Section 5.3: the RMS error of five-minute means, in % of the rated power",
        "controller | single events | two waves | second wave | two waves, every 10 s | failed solves",
        map(cells, results),
    )
