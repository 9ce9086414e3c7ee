"""Table I of Biegel et al. 2013, "Electricity Market Optimization of Heat Pump Portfolio", beside ours.

It runs the paper's idealised pool and its Algorithms 1 and 2, hour by hour. Power is per house.
docs/validation.md lists what had to be assumed.
"""

import argparse
import sys
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import brentq
from scipy.signal import lfilter

from app.backtest.forecast import Outlooks
from app.backtest.market import taken_bids
from app.backtest.results import World
from app.backtest.synthetic import generate_weather
from app.core.arrays import Floats, Ints
from app.core.errors import HeatpoolError
from app.core.series import RegulatingPrices, Series
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S
from app.core.trades import Bid, Direction
from app.feeds.files.options import ReadOptions
from app.feeds.files.run_files import read_run_files
from app.learning.pool_history import Conditions
from app.learning.price_forecast import forecast_prices
from app.market import calendar
from app.market.regulating import break_even_price
from app.market.settlement import settle
from app.planning.solver import Basis, KeptModel

# These values are from the paper.
ZONE, HOUSES, RATED_KW, TARGET_C, BAND_K = "DK1", 10_000, 4.0, 21.5, 2.0
KEPT_SHARE = float(np.exp(-1 / 33))  # a in eq. 5
BID_STEP_KW, BID_GATE_S = 10_000 / HOUSES, 45 * MINUTE_S
REGULATING_SPREAD_SHARE = 0.1  # section IV-A
# The columns are temperature, power, mean price, cost per pump and saving.
TABLE_I = {
    "Thermostats": (21.5, 732, 356, 2285, 0.0),
    "Spot": (21.6, 737, 282, 1819, 17.8),
    "Regulating": (21.6, 744, 270, 1759, 19.9),
}

# These values are our assumptions.
DKK_EUR = 7.46
FIRST_DAY, END_DAY, SPIKE_DAY = date(2013, 1, 2), date(2014, 1, 1), date(2013, 6, 7)
DRIFT_WEIGHT_EUR_KH2 = 2e-5  # The paper gives no value for k_I. This was set before the first run.
_DRIFT_KNOTS_KH = (0.0, 4.0, 10.0, 24.0, 60.0, 10_000.0)  # x squared is linear between these
_WIND_UP_KH = 10.0  # The integral is capped, so that a warm summer does not allow a cold autumn.
_DISCOMFORT_EUR_KH = 10.0
_MAX_HOURS = 36
_LEAD_S = 23 * HOUR_S  # the first day's order is made on the day before, which does not count


class State(NamedTuple):
    indoor_c: float
    drift_kh: float  # x in eq. 7


@dataclass(frozen=True)
class Case:
    """Arrays hold one value an hour, from `_LEAD_S` before the world's start."""

    world: World
    seed: int
    starts_s: Ints
    outdoor_c: Floats
    disturbance_kw: Floats  # w in eq. 5
    gain_k_kwh: float  # b in eq. 5

    def after(self, state: State, hour: int, power_kw: float, *, disturbed: bool = True) -> State:
        """Return the state an hour later (eqs. 5 and 7)."""
        heat_kw = power_kw + _daily_load_kw(self.starts_s[hour]) + disturbed * self.disturbance_kw[hour]
        indoor_c = KEPT_SHARE * state.indoor_c + (1 - KEPT_SHARE) * self.outdoor_c[hour]
        drift_kh = min(state.drift_kh + state.indoor_c - TARGET_C, _WIND_UP_KH)
        return State(float(indoor_c + self.gain_k_kwh * heat_kw), drift_kh)


class Run(NamedTuple):
    """One value an hour, as in a case."""

    indoor_c: Floats
    power_kw: Floats
    purchased_kw: Floats
    activated_kw: Floats


class Row(NamedTuple):
    indoor_c: float
    power_w: float
    price_dkk_mwh: float
    cost_dkk: float
    order_dkk_mwh: float  # the mean spot price of what was bought day-ahead
    imbalance_percent: float
    spike_day_dkk: float
    strict_cost_dkk: float  # if every deviation cost 10 % of spot against the pool


class Programme:
    """Problems 8, 9 and 10, which differ only in their data. The band is soft, since pumps cannot cool."""

    def __init__(self, gain_k_kwh: float, weight_eur_kh2: float) -> None:
        model, hours, pieces = pyo.ConcreteModel(), range(_MAX_HOURS), range(len(_DRIFT_KNOTS_KH) - 1)
        for name in ("price", "worth", "discomfort", "free_k", "drift_kh", "least_kw", "most_kw"):
            model.add_component(name, pyo.Param(hours, initialize=0.0, mutable=True))
        model.slope = pyo.Param(hours, pieces, initialize=0.0, mutable=True)
        model.power = pyo.Var(hours, bounds=lambda m, hour: (m.least_kw[hour], m.most_kw[hour]))
        model.warmer = pyo.Var(hours)  # The temperature above the target at the hour's end.
        model.outside = pyo.Var(hours, (-1, 1), bounds=(0, None))
        widths_kh = np.diff(_DRIFT_KNOTS_KH).tolist()
        model.drift = pyo.Var(hours, pieces, (-1, 1), bounds=lambda _, _h, piece, _s: (0, widths_kh[piece]))
        model.rows = pyo.ConstraintList()
        drift = [sum(model.drift[h, p, 1] - model.drift[h, p, -1] for p in pieces) for h in hours]
        for h in hours:
            kept, drifted = (KEPT_SHARE * model.warmer[h - 1], drift[h - 1]) if h else (0, 0)
            model.rows.add(
                (model.free_k[h], model.warmer[h] - kept - gain_k_kwh * model.power[h], model.free_k[h])
            )
            model.rows.add((model.drift_kh[h], drift[h] - drifted - model.warmer[h], model.drift_kh[h]))
            model.rows.add((-BAND_K, model.warmer[h] - model.outside[h, 1] + model.outside[h, -1], BAND_K))
        model.cost = pyo.Objective(
            expr=sum(model.price[h] * model.power[h] + model.worth[h] * model.warmer[h] for h in hours)
            + sum(model.discomfort[h] * model.outside[h, side] for h, side in model.outside)
            + sum(model.slope[h, p] * model.drift[h, p, side] for h, p, side in model.drift)
        )
        self._kept, self._gain_k_kwh = KeptModel(model), gain_k_kwh
        self._slopes_eur_kh = weight_eur_kh2 * np.add(_DRIFT_KNOTS_KH[1:], _DRIFT_KNOTS_KH[:-1])
        self._basis: Basis | None = None
        self._hours = 0

    def plan(
        self, state: State, start_s: int, prices_eur_mwh: Floats, outdoor_c: Series
    ) -> tuple[Floats, State]:
        """Solve problem 8 or 9, and return the power of each hour and the state after the last."""
        self._hours = hours = len(prices_eur_mwh)
        counts, first = (np.arange(_MAX_HOURS) < hours) * 1000.0, np.arange(_MAX_HOURS) == 0  # in EUR/1000
        starts_s = start_s + HOUR_S * np.arange(_MAX_HOURS)
        drain_k = (1 - KEPT_SHARE) * (
            np.resize(_hourly(outdoor_c, start_s, start_s + hours * HOUR_S), _MAX_HOURS) - TARGET_C
        )
        warmer_k = state.indoor_c - TARGET_C
        self._solve(
            price=np.pad(prices_eur_mwh, (0, _MAX_HOURS - hours)),
            worth=0.0,
            discomfort=counts * _DISCOMFORT_EUR_KH,
            slope=np.outer(counts, self._slopes_eur_kh).ravel(),
            free_k=drain_k + self._gain_k_kwh * _daily_load_kw(starts_s) + first * KEPT_SHARE * warmer_k,
            drift_kh=first * (state.drift_kh + warmer_k),
            least_kw=0.0,
            most_kw=RATED_KW,
        )
        planned_k = self._kept.solution("warmer")[:hours]
        drift_kh = min(state.drift_kh + warmer_k + planned_k[:-1].sum(), _WIND_UP_KH)
        return self._kept.solution("power")[:hours], State(TARGET_C + planned_k[-1], drift_kh)

    def pool_cost_eur(self, first_kw: float, later_eur_mwh: float) -> float:
        """Solve problem 10 on the last plan's data. The first hour is fixed, and stored heat has a value."""
        hour = np.arange(_MAX_HOURS)
        return (HOUSES / 1000) * self._solve(
            worth=(hour == self._hours - 1) * -later_eur_mwh / self._gain_k_kwh,
            least_kw=np.where(hour == 0, first_kw, 0.0),
            most_kw=np.where(hour == 0, first_kw, RATED_KW),
        )

    def _solve(self, **parameters: Floats | float) -> float:
        cost = self._kept.solve_with(parameters, limit_s=20.0, start=self._basis)
        self._basis = self._kept.basis()
        return cost


def load_case(folder: Path, seed: int) -> Case:
    """Return 2013, with the houses' insulation set so that thermostats use Table I's mean power."""
    spot, _, _ = read_run_files([folder / "dk1-2013-prices.csv"], [], [], ReadOptions(ZONE))
    spot_2021, _, regulating_2021 = read_run_files(
        [folder / "dk1-2021-prices.csv"], [], [folder / "dk1-2021-regulating.csv"], ReadOptions(ZONE)
    )
    regulating = with_borrowed_spreads(spot, spot_2021, regulating_2021.imbalance_eur_mwh)
    case = new_case(spot, regulating, FIRST_DAY, END_DAY, seed)

    def excess_w(gain_k_kwh: float) -> float:
        tried = replace(case, gain_k_kwh=gain_k_kwh)
        return summarise(tried, run_thermostats(tried)).power_w - TABLE_I["Thermostats"][1]

    return replace(case, gain_k_kwh=brentq(excess_w, 0.2, 0.5, xtol=1e-4))


def with_borrowed_spreads(spot: Series, other_spot: Series, other_regulating: Series) -> Series:
    """Return regulating prices made from `spot` and another year's spreads, scaled to the paper's size."""
    other_s = other_spot.start_s, other_spot.start_s + len(spot.values) * QUARTER_S
    other_eur_mwh = other_spot.window(*other_s)
    spread = np.nan_to_num(other_regulating.window(*other_s) - other_eur_mwh)
    month = spot.starts_s.astype("datetime64[s]").astype("datetime64[M]")
    for within in (month == name for name in np.unique(month)):
        spread[within] *= np.nanmedian(spot.values[within]) / np.nanmedian(other_eur_mwh[within])
    spread *= REGULATING_SPREAD_SHARE * np.nanmean(spot.values) / np.abs(spread).mean()
    return Series(spot.start_s, spot.values + spread)


def new_case(spot: Series, regulating: Series, first_day: date, end_day: date, seed: int) -> Case:
    start_s, end_s = (calendar.day_start_s(ZONE, day) for day in (first_day, end_day))
    first_s = start_s - _LEAD_S
    weather = generate_weather(seed, first_s - 120 * DAY_S, end_s + 5 * DAY_S)
    world = World(start_s, end_s, spot, weather, RegulatingPrices(imbalance_eur_mwh=regulating))
    starts_s = np.arange(first_s, end_s, HOUR_S)
    # The disturbance stays mostly within the ±500 W of section II-E.
    disturbance_kw = 0.2 * lfilter(
        [0.6], [1, -0.8], np.random.default_rng(seed).standard_normal(len(starts_s))
    )
    return Case(world, seed, starts_s, _hourly(weather.temperature_c, first_s, end_s), disturbance_kw, 0.3)


def run_thermostats(case: Case) -> Run:
    """Hold the target exactly, and pay the spot price for what that takes."""
    indoor_c, power_kw = np.zeros((2, len(case.starts_s)))
    state = State(TARGET_C, 0.0)
    for hour in range(len(case.starts_s)):
        short_k = TARGET_C - case.after(state, hour, 0.0).indoor_c
        indoor_c[hour], power_kw[hour] = state.indoor_c, min(max(short_k / case.gain_k_kwh, 0.0), RATED_KW)
        state = case.after(state, hour, power_kw[hour])
    return Run(indoor_c, power_kw, power_kw, np.zeros_like(power_kw))


def run_pool(case: Case, weight_eur_kh2: float, *, bids: bool = False, perfect_prices: bool = False) -> Run:
    """Run Algorithm 1, or with `bids` Algorithm 2."""
    world, first_s = case.world, int(case.starts_s[0])
    outlooks = Outlooks(world, ZONE, case.seed, first_s, perfect_foresight=False)
    programme = Programme(case.gain_k_kwh, weight_eur_kh2)
    run = Run(*np.zeros((4, len(case.starts_s))))
    state = expected = State(TARGET_C, 0.0)
    forecast_eur_mwh = _forecast(outlooks, first_s)
    for hour, start_s in enumerate(case.starts_s.tolist()):
        # With bids, the hour's schedule is fixed at their gate, before its first temperature is known.
        now_s, seen = (max(start_s - BID_GATE_S, first_s), expected) if bids else (start_s, state)
        known_s = min(calendar.published_until_s(ZONE, now_s), world.end_s)
        spot_eur_mwh = _hourly(outlooks.prices_eur_mwh(now_s), start_s, known_s)
        outdoor_c = outlooks.weather(now_s).temperature_c
        planned_kw, at_midnight = programme.plan(seen, start_s, spot_eur_mwh, outdoor_c)
        if bids:
            later_eur_mwh = float(np.nanmean(forecast_eur_mwh.window(known_s, known_s + DAY_S)))
            offers = _bids(programme, start_s, planned_kw[0], spot_eur_mwh[0], later_eur_mwh)
            taken = taken_bids(offers, start_s, world.prices_eur_mwh, world.regulating)
            # The paper's bid volumes exclude each other, so only the largest accepted one counts.
            run.activated_kw[hour] = (
                max((b.direction.sign * b.power_kw for b in taken), key=abs, default=0) / HOUSES
            )
        run.indoor_c[hour], run.power_kw[hour] = state.indoor_c, planned_kw[0] + run.activated_kw[hour]
        expected = case.after(state, hour, run.power_kw[hour], disturbed=False)
        state = case.after(state, hour, run.power_kw[hour])

        tomorrow = calendar.day_of(ZONE, start_s) + timedelta(days=1)
        if start_s + HOUR_S == calendar.gate_s(tomorrow):
            forecast_eur_mwh, day_s = _forecast(outlooks, now_s), calendar.day_bounds_s(ZONE, tomorrow)
            if day_s[0] < world.end_s:
                prices_eur_mwh = _hourly(world.prices_eur_mwh if perfect_prices else forecast_eur_mwh, *day_s)
                order_kw, _ = programme.plan(at_midnight, day_s[0], prices_eur_mwh, outdoor_c)
                run.purchased_kw[(case.starts_s >= day_s[0]) & (case.starts_s < day_s[1])] = order_kw
    return run


def _bids(
    programme: Programme, start_s: int, scheduled_kw: float, spot_eur_mwh: float, later_eur_mwh: float
) -> list[Bid]:
    """Price every multiple of 10 MW that the pool can deliver (eqs. 10 and 11)."""
    without_eur, bids = programme.pool_cost_eur(scheduled_kw, later_eur_mwh), []
    for direction, flexibility_kw in (
        (Direction.UP, scheduled_kw),
        (Direction.DOWN, RATED_KW - scheduled_kw),
    ):
        for steps in range(1, int(flexibility_kw / BID_STEP_KW + 1e-9) + 1):
            change_kw = direction.sign * steps * BID_STEP_KW
            price_eur_mwh = break_even_price(
                cost_without=without_eur,
                cost_with=programme.pool_cost_eur(scheduled_kw + change_kw, later_eur_mwh),
                activated_mwh=change_kw * HOUSES / 1000,
                spot_price=spot_eur_mwh,
            )
            bids.append(Bid(start_s, direction, steps, abs(change_kw) * HOUSES, price_eur_mwh))
    return bids


def _forecast(outlooks: Outlooks, now_s: int) -> Series:
    """Return the product's price forecast for the rest of today and the next two days."""
    end_s = calendar.day_start_s(ZONE, calendar.day_of(ZONE, now_s) + timedelta(days=3))
    known, weather = outlooks.prices_eur_mwh(now_s), outlooks.weather(now_s)
    span_s = known.start_s, min(end_s, weather.temperature_c.end_s)
    local_s = calendar.local_s(ZONE, np.arange(*span_s, QUARTER_S))
    sun_kw_m2 = weather.solar_w_m2.window(*span_s) / 1000
    conditions = Conditions(weather.temperature_c.window(*span_s), sun_kw_m2, local_s % DAY_S // HOUR_S)
    return Series(span_s[0], forecast_prices(known.window(*span_s), local_s, conditions).prices_eur_mwh)


def _daily_load_kw(starts_s: Ints) -> Floats:
    """Return v of eq. 5: 500 to 700 W (section II-E), which we let peak in the evening."""
    return 0.6 + 0.1 * np.cos(2 * np.pi * (starts_s / HOUR_S - 18) / 24)


def _hourly(series: Series, start_s: int, end_s: int) -> Floats:
    return series.window(start_s, end_s).reshape(-1, HOUR_S // QUARTER_S).mean(axis=1)


def summarise(case: Case, run: Run) -> Row:
    """Settle one house's share by eq. 6."""
    world, counted = case.world, case.starts_s >= case.world.start_s
    indoor_c, power_kw, purchased_kw, activated_kw = (
        each[counted].repeat(HOUR_S // QUARTER_S) for each in run
    )
    spot = world.prices_eur_mwh.between(world.start_s, world.end_s)
    regulating_eur_mwh = world.regulating.imbalance_eur_mwh.window(world.start_s, world.end_s)
    settled_at = partial(
        settle,
        purchased_kw=purchased_kw,
        measured_kw=power_kw,
        spot_eur_mwh=spot.values,
        up_eur_mwh=regulating_eur_mwh,
        down_eur_mwh=regulating_eur_mwh,
        up_kw=np.maximum(-activated_kw, 0.0),
        down_kw=np.maximum(activated_kw, 0.0),
    )
    settled = settled_at(imbalance_eur_mwh=regulating_eur_mwh)
    strict = settled_at(imbalance_eur_mwh=np.full_like(regulating_eur_mwh, np.nan))
    cost_dkk = Series(world.start_s, DKK_EUR * settled.cost_eur)
    return Row(
        indoor_c=indoor_c.mean(),
        power_w=1000 * power_kw.mean(),
        price_dkk_mwh=cost_dkk.values.sum() / settled.energy_mwh.sum(),
        cost_dkk=cost_dkk.values.sum(),
        order_dkk_mwh=DKK_EUR * np.average(spot.values, weights=purchased_kw),
        imbalance_percent=100 * np.abs(power_kw - purchased_kw - activated_kw).sum() / power_kw.sum(),
        spike_day_dkk=np.nansum(cost_dkk.window(*calendar.day_bounds_s(ZONE, SPIKE_DAY))),
        strict_cost_dkk=DKK_EUR * strict.cost_eur.sum(),
    )


def print_comparison(case: Case, weight_eur_kh2: float) -> None:
    thermostats = run_thermostats(case)
    base = summarise(case, thermostats)
    ours = {
        "Thermostats": base,
        "Spot": summarise(case, run_pool(case, weight_eur_kh2)),
        "Regulating": summarise(case, run_pool(case, weight_eur_kh2, bids=True)),
        "Spot, perfect forecast": summarise(case, run_pool(case, weight_eur_kh2, perfect_prices=True)),
    }
    print("| run | source | indoors, °C | power, W | price paid, DKK/MWh | cost a pump, DKK | saving, % |")
    print("|---|---|---|---|---|---|---|")
    for name, row in ours.items():
        figures = {"paper": TABLE_I.get(name), "ours": (*row[:4], 100 * (1 - row.cost_dkk / base.cost_dkk))}
        for source, cells in figures.items():
            if cells:
                print(
                    "| {} | {} | {:.1f} | {:.0f} | {:.0f} | {:,.0f} | {:.1f} |".format(name, source, *cells)
                )

    print(
        "\n| run | price of the order, DKK/MWh | imbalance, % of energy | saving without 7 June, % "
        "| saving if deviations cost 10 %, % |\n|---|---|---|---|---|"
    )
    for name, row in ours.items():
        saving = 100 * (1 - (row.cost_dkk - row.spike_day_dkk) / (base.cost_dkk - base.spike_day_dkk))
        strict = 100 * (1 - row.strict_cost_dkk / base.cost_dkk)
        savings = f"{saving:z.1f} | {strict:z.1f}"
        print(f"| {name} | {row.order_dkk_mwh:.0f} | {row.imbalance_percent:.0f} | {savings} |")

    # Days of 24 hours from the first midnight, weighted by the energy that thermostats use.
    spot_dkk_mwh = DKK_EUR * _hourly(case.world.prices_eur_mwh, case.world.start_s, case.world.end_s)
    by_day = np.sort(spot_dkk_mwh.reshape(-1, 24))
    used_kwh = thermostats.power_kw[-len(spot_dkk_mwh) :].reshape(-1, 24).sum(axis=1)
    cheap_share = (by_day[:, :6].mean(axis=1) @ used_kwh) / (by_day.mean(axis=1) @ used_kwh)
    print(
        f"\nSpot: mean {spot_dkk_mwh.mean():.0f} DKK/MWh, highest {spot_dkk_mwh.max():,.0f}. A heating "
        f"day's six cheapest hours are {100 * (1 - cheap_share):.1f} % under its mean.\n"
        f"A house stores {1 / case.gain_k_kwh:.2f} kWh of electricity a kelvin."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds dk1-2013-prices.csv, dk1-2021-prices.csv and dk1-2021-regulating.csv"
    )
    parser.add_argument(
        "--seed", type=int, default=1, help="of the weather, its forecast and the disturbance"
    )
    parser.add_argument(
        "--weight", type=float, default=DRIFT_WEIGHT_EUR_KH2, help="k_I, in EUR/(K h)^2 a house"
    )
    arguments = parser.parse_args()
    if arguments.seed < 0 or not 0 <= arguments.weight < np.inf:
        parser.error("--seed and --weight must be numbers of 0 or more")
    try:
        case = load_case(arguments.folder, arguments.seed)
        print(
            "Paper: DK1 2011. Ours: DK1 2013 prices, generated weather, 2021's regulating spreads.\n",
            flush=True,
        )
        print_comparison(case, arguments.weight)
    except HeatpoolError as error:
        sys.exit(f"biegel_2013: {error}")


if __name__ == "__main__":
    main()
