"""Holm 2015, chapter 3, on simulated pumps whose settings the learner is not told.

python validation/holm_2015.py DATA, where the folder DATA holds dk1-2024-weather.csv.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.series import Weather
from app.core.timegrid import DAY_S, QUARTER_S, SLOT_S
from app.dispatch.telemetry import in_time_order
from app.feeds.files.options import NO_OPTIONS
from app.feeds.files.run_files import read_run_files
from app.fleet.fleet import Fleet
from app.fleet.houses import Houses
from app.fleet.relay_plant import RelayPlant
from app.fleet.settings import FleetSettings, GatewaySettings
from app.learning.cycles.prediction import HORIZON_PERIODS, predict
from app.learning.cycles.pumps import Activity, Blocks, Outdoors, Pumps, new_pumps
from app.learning.cycles.settings import settings_of
from app.learning.cycles.tracking import follow

THESIS = {"start": 0.28, "stop": 0.21}
# Holm's model has no room thermostat. A comfort band up to 30 °C keeps the fleet's from ever acting.
POPULATIONS = {
    "room thermostats": FleetSettings(),
    "heating curve alone": FleetSettings(max_c=30.0),
}


def no_blocks(count: int) -> Blocks:
    return Blocks(np.zeros(count, np.bool_), np.zeros(count, np.int64), np.zeros(count, np.int64))


@dataclass(frozen=True)
class Origins:
    """Moments to predict from, with what the learner knew then."""

    pumps: Pumps
    device: Ints
    period: Ints  # the first that is predicted


@dataclass(frozen=True)
class Trial:
    houses: Houses
    pumps: Pumps  # at the end
    outdoors: Outdoors
    power_kw: Floats  # The true power, with a row for each period and a column for each pump.
    heats_tank: Bools
    origins: dict[str, Origins]
    told_apart: float  # The share of running periods rightly classed as space heating or hot water.

    def ahead(self, truth: Floats | Bools, origins: Origins, shift: int = 0) -> Floats:
        periods = origins.period[:, None] + np.arange(HORIZON_PERIODS) + shift
        return np.asarray(truth[periods, origins.device[:, None]], float)

    def predicted(self, pumps: Pumps, *, single_run: bool = False) -> tuple[Floats, Floats]:
        start_s = pumps["heard_s"].copy()
        return predict(pumps, no_blocks(len(pumps)), self.outdoors, start_s, single_run=single_run)


def run_trial(
    settings: FleetSettings, weather: Weather, start_s: int, *, count: int, seed: int, days: tuple[int, int]
) -> Trial:
    """Simulate unblocked pumps. `days` are the days of learning, and then the days of predicting."""
    zone = ZoneInfo("Europe/Copenhagen")
    fleet = Fleet(settings, GatewaySettings(), count=count, seed=seed, start_s=start_s, time_zone=zone)
    assert isinstance(fleet.plant, RelayPlant)
    state, periods, end_s = fleet.plant.state, sum(days) * DAY_S // SLOT_S, start_s + sum(days) * DAY_S
    outdoors = Outdoors(start_s, weather.temperature_c.window(start_s, end_s))
    solar_w_m2 = np.nan_to_num(weather.solar_w_m2.window(start_s, end_s))
    pumps, free = new_pumps(fleet.devices), no_blocks(count)
    power_kw, heats_tank = np.zeros((periods, count)), np.zeros((periods, count), np.bool_)
    runs, purpose = np.zeros((periods, count), np.bool_), np.zeros((periods, count), np.int8)
    found: dict[str, list[tuple[Pumps, Ints, Ints]]] = {"start": [], "stop": [], "hour": []}
    named = []
    for period in range(periods):
        if len(readings := fleet.arrivals()):
            follow(pumps, in_time_order(readings), free, outdoors)
        if days[0] * DAY_S // SLOT_S <= period < periods - HORIZON_PERIODS:
            # Starts and stops come from the simulator, so any that the learner misses count as errors.
            heard, before = pumps["heard_s"] == fleet.now_s - SLOT_S, purpose[period - 3]
            now, heating = purpose[period - 2], Activity.HEATING
            events = {
                "start": (before == Activity.IDLE) & (now == heating),
                "stop": (before == heating) & (now == Activity.IDLE),
                "hour": np.full(count, period % 12 == 0),
            }
            for name, happened in events.items():
                device = np.flatnonzero(happened & heard)
                found[name].append((pumps[device], device, np.full(len(device), period - 1)))
            steady = heard & (now == before) & (now != Activity.IDLE)
            named.append(pumps["activity"][steady] == now[steady])
        quarter, tank_c = period * SLOT_S // QUARTER_S, state.tank_c.copy()
        fleet.step(outdoors.temperature_c[quarter], solar_w_m2[quarter])
        power_kw[period], runs[period] = state.power_kw, state.running
        heats_tank[period] = (state.tank_c > tank_c) | (state.tank_calls & state.running)
        purpose[period] = state.running * np.where(state.tank_calls, Activity.HOT_WATER, Activity.HEATING)
    origins = {name: Origins(*map(np.concatenate, zip(*rows, strict=True))) for name, rows in found.items()}
    told_apart = float(np.concatenate(named).mean())
    return Trial(fleet.plant.houses, pumps, outdoors, power_kw, heats_tank, origins, told_apart)


def nrmse(predicted_kw: Floats, measured_kw: Floats) -> Floats:
    """Return each row's RMS error divided by its measured range (eqs. 3.1 and 3.2)."""
    return np.asarray(np.sqrt(((predicted_kw - measured_kw) ** 2).mean(axis=1)) / np.ptp(measured_kw, axis=1))


def scores(trial: Trial, event: str, change: Callable[[Pumps], None] = lambda _: None) -> dict[str, float]:
    """Return mean errors over the windows in which the pump both runs and rests: eq. 3.2 needs a range."""
    origins = trial.origins[event]
    pumps, rated_kw = origins.pumps.copy(), trial.houses.rated_kw[origins.device]
    change(pumps)
    measured_kw, predicted_kw = trial.ahead(trial.power_kw, origins), trial.predicted(pumps)[0]
    held_kw = np.zeros_like(measured_kw) + (rated_kw[:, None] if event == "start" else 0.0)
    unlearned = np.isnan(predicted_kw[:, 0])
    predicted_kw[unlearned] = held_kw[unlearned]
    single_kw = np.where(unlearned[:, None], held_kw, trial.predicted(pumps, single_run=True)[0])
    last_kw = trial.ahead(trial.power_kw, origins, -HORIZON_PERIODS)
    cycles = np.ptp(measured_kw, axis=1) > 0.5 * rated_kw
    errors = nrmse(predicted_kw[cycles], measured_kw[cycles])
    return {
        "mean": float(errors.mean()),
        "median": float(np.median(errors)),
        "no hot water": float(errors[~trial.ahead(trial.heats_tank, origins)[cycles].any(axis=1)].mean()),
        "one run": float(nrmse(single_kw[cycles], measured_kw[cycles]).mean()),
        "state held": float(nrmse(held_kw[cycles], measured_kw[cycles]).mean()),
        "mean held": float(nrmse(last_kw.mean(axis=1, keepdims=True)[cycles], measured_kw[cycles]).mean()),
        "all, by rated": float((np.sqrt(((predicted_kw - measured_kw) ** 2).mean(axis=1)) / rated_kw).mean()),
        "unlearned": float(unlearned.mean()),
        "with a range": float(cycles.mean()),
        "windows": len(cycles),
    }


def recovered(trial: Trial) -> dict[str, float]:
    """Return the share of trigger types that were identified, and the median errors of the settings."""
    houses, learned = trial.houses, settings_of(trial.pumps)
    integral, window = (
        learned.on_integral & houses.integral_trigger,
        ~learned.on_integral & ~houses.integral_trigger,
    )
    mean_c = trial.outdoors.temperature_c.mean()
    true_c = houses.curve_c + houses.curve_slope * (mean_c + houses.outdoor_offset_k)
    errors = {
        "curve, K": learned.curve_c + learned.curve_slope * mean_c - true_c,
        "slope": learned.curve_slope - houses.curve_slope,
        "window, K": (learned.limit - houses.trigger_window_k)[window],
        "integral, K min": learned.limit[integral] - 60.0,
        "tau off, share": learned.tau_off_min * houses.emitter_kw_k / (60 * houses.loop_kwh_k) - 1,
        "tank start, K": trial.pumps["tank_start_c"] - houses.tank_start_c,
    }
    shares = {
        "learned": learned.learned.mean(),
        "trigger": (integral | window).mean(),
        "purpose": trial.told_apart,
    }
    return shares | {name: float(np.median(np.abs(error))) for name, error in errors.items()}


def hot_water(trial: Trial) -> dict[str, float]:
    """Return the RMS error of the next 90 minutes' hot-water energy, in kWh, from every full hour."""
    origins = trial.origins["hour"]
    water_kw = trial.power_kw * trial.heats_tank
    true_kwh = 1.5 * trial.ahead(water_kw, origins).mean(axis=1)
    usual_kwh = 1.5 * water_kw.mean(axis=0)[origins.device]
    predicted_kwh = 1.5 * trial.predicted(origins.pumps)[1].mean(axis=1)
    predicted_kwh = np.nan_to_num(predicted_kwh)
    guesses = {"predicted": predicted_kwh, "the pump's true mean": usual_kwh, "none, as Holm": 0 * usual_kwh}
    errors = {name: float(np.sqrt(((kwh - true_kwh) ** 2).mean())) for name, kwh in guesses.items()}
    return errors | {"energy, of the true": float(predicted_kwh.sum() / true_kwh.sum())}


def _scaled(field: str, place: tuple[int | slice, ...], factor: float) -> Callable[[Pumps], None]:
    def change(pumps: Pumps) -> None:
        pumps[field][:, *place] *= factor

    return change


def _integral_moved(by_k_min: float) -> Callable[[Pumps], None]:
    def change(pumps: Pumps) -> None:
        pumps["triggers"][:, 1, 0, 2] = np.sqrt(np.maximum(pumps["triggers"][:, 1, 0, 2] ** 2 + by_k_min, 1))

    return change


# The first four changes are the sensitivity tests of section 3.4. The other three are ours.
CHANGES = {
    "a +5 %": _scaled("triggers", (slice(None), 0, 1), 1.05),
    "b +5 %": _scaled("triggers", (slice(None), 0, 0), 1.05),
    "integral +10": _integral_moved(10),
    "integral -10": _integral_moved(-10),
    "window +20 %": _scaled("triggers", (0, 0, 2), 1.2),
    "tau on +20 %": _scaled("rise", (0,), 1 / 1.2),
    "tau off +20 %": _scaled("fall", (0,), 1 / 1.2),
}


def _show(label: str, figures: dict[str, float]) -> None:
    print(f"  {label}: " + "; ".join(f"{name} {round(value, 3):g}" for name, value in figures.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--pumps", type=int, default=100)
    parser.add_argument("--seed", type=int, default=21)
    parser.add_argument("--month", type=int, default=2, choices=range(1, 13))
    arguments = parser.parse_args()
    _, weather, _ = read_run_files([], [arguments.data / "dk1-2024-weather.csv"], [], NO_OPTIONS)
    start_s = int(datetime(2024, arguments.month, 1, tzinfo=UTC).timestamp())
    for name, settings in POPULATIONS.items():
        trial = run_trial(
            settings, weather, start_s, count=arguments.pumps, seed=arguments.seed, days=(14, 3)
        )
        print(name)
        _show("settings", recovered(trial))
        for event, figure in THESIS.items():
            _show(f"NRMSE from a {event} (thesis {figure})", scores(trial, event))
        _show("hot water, kWh", hot_water(trial))
        for event in THESIS:
            _show(
                f"changed, from a {event}", {k: scores(trial, event, c)["mean"] for k, c in CHANGES.items()}
            )


if __name__ == "__main__":
    main()
