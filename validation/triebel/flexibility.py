"""Section 4.5: what the pool shifts when every device gets one signal, and follows it until it is done."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from app.core.arrays import Codes, Floats
from app.core.devices import Command
from app.fleet.sg_ready.plant import SgReadyPlant
from app.fleet.sg_ready.pumps import MIN_PAUSE_MIN, MIN_RUN_MIN
from validation.triebel.case import DAY_MIN, HOUR_MIN, Case, print_table

SIGNALS = (Command.OFF, Command.ON, Command.SUPERHEAT, Command.SUPERHEAT_WITH_HEATER)
_EVERY_MIN = 79 * HOUR_MIN  # 79 hours is no whole number of days, so the trials start at all hours.
_FINE_MIN, _BIN_K = 2 * HOUR_MIN, 5
_REGENERATED_SHARE = 0.1  # of the deepest rebound


class Flexibility(NamedTuple):
    """The pool's response to a signal. For a block, the figures are those of the power that is shed."""

    outdoor_c: float
    power_kw: float
    energy_kwh: float
    duration_min: float
    regeneration_min: float
    loss_share: float  # of the energy, which has not come back after a day


def _day_under(case: Case, plant: SgReadyPlant, start: int, signal: Command) -> Floats:
    plant, command = deepcopy(plant), np.full(case.devices, signal, np.int16)

    def trigger(minute: int, _: Floats) -> Codes:
        if minute - start > max(MIN_PAUSE_MIN, MIN_RUN_MIN):
            command[plant.state.running == (signal is Command.OFF)] = Command.NORMAL
        return command

    parts = range(start, start + _FINE_MIN), range(start + _FINE_MIN, start + DAY_MIN, 5)
    return np.concatenate([case.live(plant, minutes, trigger).power_kw for minutes in parts])


def describe(outdoor_c: float, shifted_kw: Floats) -> Flexibility:
    """Return the quantities of figure 4.15 for a response with one value a minute."""
    smooth_kw = uniform_filter1d(shifted_kw, 15, mode="nearest")
    peak = int(shifted_kw[:_FINE_MIN].argmax())
    duration = peak + int(np.append(smooth_kw[peak:] <= 0, True).argmax())
    rebound_kw = np.append(smooth_kw[duration:], 0.0)
    deepest = int(rebound_kw[: 2 * _FINE_MIN].argmin())
    regeneration = deepest + int((rebound_kw[deepest:] >= _REGENERATED_SHARE * rebound_kw[deepest]).argmax())
    energy_kwh = max(shifted_kw[:duration].sum() / HOUR_MIN, 1e-6)
    loss_share = shifted_kw.sum() / HOUR_MIN / energy_kwh
    return Flexibility(outdoor_c, shifted_kw[peak], energy_kwh, duration, regeneration, loss_share)


def measure(case: Case, signals: tuple[Command, ...] = SIGNALS) -> dict[Command, list[Flexibility]]:
    """Return each signal's mean response in each band of the day's outdoor temperature, coldest first."""
    plant, now, outdoor_c, responses_kw = case.new_plant(), 0, [], []
    for start in range(DAY_MIN // 2, case.minutes - DAY_MIN, _EVERY_MIN):
        case.live(plant, range(now, start, 5))
        now, normal_kw = start, _day_under(case, plant, start, Command.NORMAL)
        outdoor_c.append(case.mean_outdoor_c(slice(start - DAY_MIN // 2, start + DAY_MIN // 2)))
        responses_kw.append([_day_under(case, plant, start, signal) - normal_kw for signal in signals])
    band = np.rint(np.array(outdoor_c) / _BIN_K).clip(0, 4)
    bands = [band == each for each in np.unique(band)]
    return {
        signal: [
            describe(
                np.array(outdoor_c)[trials].mean(),
                (-1 if signal is Command.OFF else 1) * kw[trials].mean(axis=0),
            )
            for trials in bands
        ]
        for signal, kw in zip(signals, np.swapaxes(responses_kw, 0, 1), strict=True)
    }


def print_flexibility(case: Case) -> None:
    print_table(
        "Section 4.5. The thesis states two figures for On: a loss of 1 %, and a cycle of 3 h in February.",
        "signal | outdoors, °C | power, kW | energy, kWh | duration, min | regeneration, min | loss, %",
        (
            [
                signal.name.lower().replace("_", " "),
                *(f"{value:.0f}" for value in row[:-1]),
                "" if signal is Command.OFF else f"{100 * row.loss_share:.0f}",
            ]
            for signal, rows in measure(case).items()
            for row in rows
        ),
    )
