"""Section 4.4: the 48 ARMAX models, identified from pulses, and their fit to other pulses."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.timegrid import DAY_S, HOUR_S
from app.fleet.water_heater.draws import SLOT_STEPS
from app.fleet.water_heater.population import STEP_S
from app.kinds.water_heater.broadcast_signals import BROADCASTS
from validation.martinez.armax import Armax, fit_percent, identify
from validation.martinez.trials import HOUR_STEPS, Baseline, Trials, from_hour
from validation.triebel.case import print_table

SIGNS = (1, -1)
# Table 4.1: the mean fit to positive and to negative pulses of the set point, by hour.
THESIS_PERCENT = {
    4: (64, 26),
    7: (68, 56),
    12: (75, 61),
    16: (75, 52),
    18: (74, 57),
    20: (78, 61),
    22: (73, 49),
}


class Case(NamedTuple):
    control: str
    hour: int
    sign: int
    centred: bool


def pulses(rng: np.random.Generator, count: int, sign: int) -> Floats:
    """Return random test pulses (eqs. 4.14 and 4.15)."""
    lasts_s, height = rng.uniform(300, 900, (count, 1)), rng.uniform(0.25, 0.95, (count, 1))
    return sign * height * (np.arange(HOUR_STEPS) * STEP_S < lasts_s)


def experiments(
    trials: Trials, baseline: Baseline, hours: Iterable[int]
) -> Iterator[tuple[Case, Floats, Floats]]:
    """Yield signals and responses. Each starts from a pool that has run free for a day or more."""
    for hour in hours:
        trials.run_free_until(DAY_S + hour * HOUR_S)
        rng = np.random.default_rng([*trials.seeds, hour])
        for control, broadcast in BROADCASTS.items():
            for sign in SIGNS:
                signals = pulses(rng, trials.count, sign)
                response = trials.branch().broadcast(broadcast, signals) - from_hour(baseline.power, hour)
                for centred in (False, True):
                    yield Case(control, hour, sign, centred), signals, response


def draws(baseline: Baseline, case: Case, steps: int = HOUR_STEPS) -> Floats:
    """Return a model's second input.

    As eq. 4.8 has it, the draws step up from nothing just as each pulse starts, so a model credits them
    with a part of the pulse's response. Centred on the hour's mean, they cannot stand in for the pulse.
    """
    draw_l_min = from_hour(baseline.draw_l_min, case.hour, steps)
    return draw_l_min - case.centred * draw_l_min[:HOUR_STEPS].mean()


def identify_models(
    trials: Trials, baseline: Baseline, hours: Iterable[int] = range(24)
) -> dict[Case, Armax]:
    """Identify an ARMAX model for each type of control (eq. 4.16)."""
    return {
        case: identify(response, signals, draws(baseline, case))
        for case, signals, response in experiments(trials, baseline, hours)
    }


def fits_percent(
    models: Mapping[Case, Armax], trials: Trials, baseline: Baseline
) -> dict[tuple[str, int, int], Floats]:
    """Return the fits by name, hour and sign."""
    hours, fits = sorted({case.hour for case in models} & set(THESIS_PERCENT)), {}
    for case, signals, response in experiments(trials, baseline, hours):
        name = case.control + ", centred" * case.centred
        both = np.array([response, models[case].simulate(signals, draws(baseline, case))])
        fits[name, case.hour, case.sign] = fit_percent(*both)
        if name == "set-point, centred":
            means = both.reshape(2, trials.count, -1, SLOT_STEPS).mean(axis=-1)
            fits[f"{name}, five-minute means", case.hour, case.sign] = fit_percent(*means)
    return fits


def print_fits(models: Mapping[Case, Armax], fits: Mapping[tuple[str, int, int], Floats]) -> None:
    names, hours = dict.fromkeys(name for name, _, _ in fits), sorted({hour for _, hour, _ in fits})

    def rows() -> Iterator[list[object]]:
        for column, sign in enumerate(SIGNS):
            pulse = "up" if sign > 0 else "down"
            yield [pulse, "thesis, set-point", *(THESIS_PERCENT[hour][column] for hour in hours)]
            for name in names:
                yield [pulse, name, *(f"{fits[name, hour, sign].mean():.0f}" for hour in hours)]

    title = "Table 4.1: the mean fit to new pulses, in %, by hour"
    print_table(title, "pulse | model | " + " | ".join(map(str, hours)), rows())
    print(f"\n{sum(model.is_stable for model in models.values())} of {len(models)} models are stable.")
