"""A back-test's quarter-hours, settled and placed in their local days. Every output is made from this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.backtest.results import ControlledRun, Runs, World
from app.core.arrays import Bools, Floats, Ints
from app.core.settings import TariffBand
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.kinds.registry import needs_weather
from app.market import calendar, tariffs
from app.market.settlement import Settlement, settle

HEATING_BELOW_C = 12.0
QUARTERS_PER_HOUR = HOUR_S // QUARTER_S


@dataclass(frozen=True)
class Ledger:
    """Arrays hold one value a quarter-hour of the run."""

    runs: Runs
    kind: str
    devices: int
    start_s: Ints
    local_s: Ints  # the zone's wall clock
    day: Ints  # the local day, counted from the run's first
    spot_eur_mwh: Floats
    tariff_eur_mwh: Floats
    outdoor_c: Floats
    needs_heat: Bools  # whether the local day's mean outdoor temperature is under HEATING_BELOW_C
    imbalance_assumed: Bools
    baseline: Settlement
    controlled: Settlement
    perfect_foresight: Settlement
    day_ahead_only: Settlement  # the controlled run itself, if it did not bid

    @property
    def days(self) -> int:
        return int(self.day[-1]) + 1

    @property
    def has_rooms(self) -> bool:
        return not np.isnan(self.runs.baseline.indoor_c).all()

    @property
    def houses(self) -> int:
        """How many of the devices heat rooms."""
        members = self.runs.baseline.members.items()
        return self.devices - sum(own.devices for kind, own in members if not needs_weather(kind))

    def of_member(self, kind: str) -> "Ledger":
        """Return this with one kind's baseline, to judge its comfort by. The money stays the portfolio's."""
        own, needs_heat = self.runs.baseline.members[kind], self.needs_heat & needs_weather(kind)
        runs = replace(self.runs, baseline=own.trace)
        return replace(self, runs=runs, kind=kind, devices=own.devices, needs_heat=needs_heat)

    def count_days(self, quarters: Bools) -> int:
        return len(np.unique(self.day[quarters]))

    def months(self) -> dict[str, Bools]:
        """Return the quarter-hours of each local month, under a name such as `2024-01`."""
        month = self.local_s.astype("datetime64[s]").astype("datetime64[M]")
        return {str(name): month == name for name in np.unique(month)}


def build_ledger(
    world: World, runs: Runs, *, zone: str, kind: str, devices: int, tariff: Sequence[TariffBand]
) -> Ledger:
    run_s = world.start_s, world.end_s
    start_s = np.arange(*run_s, QUARTER_S, dtype=np.int64)
    local_s = calendar.local_s(zone, start_s)
    day = local_s // DAY_S - local_s[0] // DAY_S
    spot_eur_mwh = world.prices_eur_mwh.window(*run_s)
    imbalance_eur_mwh = world.regulating.imbalance_eur_mwh.window(*run_s)
    outdoor_c = world.weather.temperature_c.window(*run_s)
    tariff_eur_mwh = tariffs.tariff_eur_mwh(tariff, zone, *run_s)

    def settled(purchased_kw: Floats, measured_kw: Floats, **activated: Floats) -> Settlement:
        return settle(
            purchased_kw=purchased_kw,
            measured_kw=measured_kw,
            spot_eur_mwh=spot_eur_mwh,
            imbalance_eur_mwh=imbalance_eur_mwh,
            tariff_eur_mwh=tariff_eur_mwh,
            up_eur_mwh=world.regulating.up_eur_mwh.window(*run_s),
            down_eur_mwh=world.regulating.down_eur_mwh.window(*run_s),
            **activated,
        )

    def settled_run(run: ControlledRun) -> Settlement:
        return settled(run.purchased_kw, run.trace.power_kw, up_kw=run.up_kw, down_kw=run.down_kw)

    return Ledger(
        runs=runs,
        kind=kind,
        devices=devices,
        start_s=start_s,
        local_s=local_s,
        day=day,
        spot_eur_mwh=spot_eur_mwh,
        tariff_eur_mwh=tariff_eur_mwh,
        outdoor_c=outdoor_c,
        needs_heat=(group_means(outdoor_c, day).round(9) < HEATING_BELOW_C)[day] & needs_weather(kind),
        imbalance_assumed=np.isnan(imbalance_eur_mwh),
        # The baseline pays the spot price and the tariff for exactly what it uses.
        baseline=settled(runs.baseline.power_kw, runs.baseline.power_kw),
        controlled=settled_run(runs.controlled),
        perfect_foresight=settled_run(runs.perfect_foresight),
        day_ahead_only=settled_run(runs.day_ahead_only or runs.controlled),
    )


def activated_kw(run: ControlledRun) -> Floats:
    return run.down_kw - run.up_kw


def reference_kw(run: ControlledRun) -> Floats:
    """Return the reference with its activations. Where there was none, all use counts as off it."""
    return np.nan_to_num(run.reference_kw) + activated_kw(run)


def group_means(values: Floats, group: Ints) -> Floats:
    """Return the mean of each group, numbered from 0; NaN for a number that no value has."""
    counts = np.bincount(group)
    return np.divide(np.bincount(group, values), counts, out=np.full(len(counts), np.nan), where=counts > 0)


def hourly_means(values: Floats) -> Floats:
    return values.reshape(-1, QUARTERS_PER_HOUR).mean(axis=1)


def mean_where(values: Floats, chosen: Bools) -> float | None:
    chosen = chosen & ~np.isnan(values)
    return float(values[chosen].mean()) if chosen.any() else None


def percent(part: float, whole: float) -> float | None:
    """Return `part` against the size of `whole`, so that a saving keeps its sign when a cost is negative."""
    return float(100 * part / abs(whole)) if abs(whole) > 1e-9 else None
