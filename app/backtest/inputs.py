"""Gather a back-test's prices and weather, from files or generated, and settle which days it runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.backtest.gaps import Gap, Treatment, bridge, find_gaps
from app.backtest.results import World
from app.backtest.scenario import MAX_RUN_DAYS, Scenario
from app.backtest.synthetic import generate_prices, generate_weather
from app.core.errors import InvalidInputError
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, format_time
from app.feeds.files import kinds
from app.feeds.files.cells.times import FIRST_YEAR, LAST_YEAR
from app.feeds.files.options import NO_OPTIONS, ReadOptions
from app.feeds.files.run_files import read_run_files
from app.feeds.files.zones import zone_name
from app.kinds.registry import needs_weather
from app.market import calendar

GENERATED_BEFORE_S = 60 * DAY_S
GENERATED_AFTER_S = 5 * DAY_S


@dataclass(frozen=True)
class Provenance:
    """What a report must say of its inputs. The two lists of names hold "prices", "weather" or both."""

    generated: tuple[str, ...] = ()
    gaps: tuple[Gap, ...] = ()
    short_of_history: tuple[str, ...] = ()  # unknown for most of the warm-up
    file_notes: tuple[str, ...] = ()  # what the readers assumed, and what looks wrong


class Inputs(NamedTuple):
    world: World
    provenance: Provenance


class _Recorded(NamedTuple):
    """A series from files, which the run needs whole."""

    series: Series
    paths: Sequence[Path]

    def __str__(self) -> str:
        extent = f"{format_time(self.series.start_s)} to {format_time(self.series.end_s)}"
        return f"{', '.join(map(str, self.paths))} ({extent})"


def load_world(
    scenario: Scenario,
    *,
    prices: Sequence[Path] = (),
    weather: Sequence[Path] = (),
    regulating: Sequence[Path] = (),
    first_day: date | None = None,
    end_day: date | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> Inputs:
    """Return the world from `first_day` up to `end_day`, with what the files hold before and after."""
    zone, seed = scenario.pool.zone, scenario.run.seed
    if regulating and not prices:
        raise InvalidInputError(
            "--regulating needs --prices: real imbalance prices mean nothing beside generated spot prices",
            field="--regulating",
        )
    if options.zone is not None and zone_name(options.zone) != zone_name(zone):
        raise InvalidInputError(
            f"--zone {options.zone} is not the scenario's zone {zone}; set pool.zone in the scenario",
            field="zone",
        )
    options = replace(options, zone=zone)
    file_notes: list[str] = []
    spot, outdoors, balancing = read_run_files(prices, weather, regulating, options, file_notes)
    recorded = [_Recorded(spot, prices), _Recorded(outdoors.temperature_c, weather)]
    first_day, end_day = _period(scenario, [part for part in recorded if part.paths], first_day, end_day)
    run_s = start_s, end_s = calendar.day_start_s(zone, first_day), calendar.day_start_s(zone, end_day)

    generated_s = start_s - GENERATED_BEFORE_S, end_s + GENERATED_AFTER_S
    if not prices:
        spot = generate_prices(seed, zone, *generated_s)
    has_weather = bool(weather) or needs_weather(scenario.pool.kind)
    if has_weather and not weather:
        outdoors = generate_weather(seed, *generated_s)

    price_gaps = find_gaps(spot, kinds.PRICE.name, *run_s, Treatment.HELD)
    gaps, used = list(price_gaps), [("prices", prices, spot)]
    if has_weather:
        cold_gaps = find_gaps(outdoors.temperature_c, kinds.TEMPERATURE.name, *run_s, Treatment.INTERPOLATED)
        gaps += cold_gaps + find_gaps(outdoors.solar_w_m2, kinds.SOLAR.name, *run_s, Treatment.NO_SUN)
        used.append(("weather", weather, outdoors.temperature_c))
        outdoors = Weather(bridge(outdoors.temperature_c, cold_gaps, weather), outdoors.solar_w_m2)
    if regulating:
        gaps += find_gaps(balancing.imbalance_eur_mwh, kinds.IMBALANCE.name, *run_s, Treatment.ASSUMED)
    world = World(
        start_s,
        end_s,
        prices_eur_mwh=bridge(spot, price_gaps, prices),
        weather=outdoors,
        regulating=balancing,
    )
    generated = tuple(name for name, paths, _ in used if not paths)
    warm_up_s = start_s - scenario.run.warm_up_days * DAY_S, start_s
    short_of_history = tuple(
        name for name, _, series in used if np.isnan(series.window(*warm_up_s)).mean() > 0.5
    )
    return Inputs(world, Provenance(generated, tuple(gaps), short_of_history, tuple(file_notes)))


def _period(
    scenario: Scenario, recorded: list[_Recorded], first_day: date | None, end_day: date | None
) -> tuple[date, date]:
    for flag, day in (("--from", first_day), ("--to", end_day)):
        if day and not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise InvalidInputError(f"{flag} {day} is not between {FIRST_YEAR} and {LAST_YEAR}", field=flag)
    if first_day and end_day:
        if end_day <= first_day:
            raise InvalidInputError(
                f"--to {end_day} must be after --from {first_day}: it is the first day left out", field="--to"
            )
    elif recorded:
        first_day, end_day = _covered_period(scenario.pool.zone, recorded, first_day, end_day)
    else:
        first_day, end_day = _generated_period(scenario, first_day, end_day)
    if (end_day - first_day).days > MAX_RUN_DAYS:
        raise InvalidInputError(
            f"{first_day} to {end_day} is more than {MAX_RUN_DAYS} days; shorten it with --from and --to"
        )
    return first_day, end_day


def _covered_period(
    zone: str, recorded: list[_Recorded], first_day: date | None, end_day: date | None
) -> tuple[date, date]:
    """Fill in the missing ends from the whole days that all the files cover."""
    covered_from = calendar.day_of(zone, max(part.series.start_s for part in recorded) - 1) + timedelta(
        days=1
    )
    covered_to = calendar.day_of(zone, min(part.series.end_s for part in recorded))
    period = first_day or covered_from, end_day or covered_to
    if period[0] >= period[1]:
        asked = f" from --from {first_day} on" if first_day else f" before --to {end_day}" if end_day else ""
        raise InvalidInputError(f"no whole day{asked} is covered by {' and by '.join(map(str, recorded))}")
    return period


def _generated_period(scenario: Scenario, first_day: date | None, end_day: date | None) -> tuple[date, date]:
    """Return the scenario's period: moved by --from, and cut short or else moved by --to."""
    start, length = first_day or scenario.run.start, timedelta(days=scenario.run.days)
    if end_day is None:
        return start, start + length
    return (start if start < end_day <= start + length else end_day - length), end_day
