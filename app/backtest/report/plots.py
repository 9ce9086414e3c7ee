"""The page's charts. One week is shown in detail and the whole run by day, so the page stays small."""

import math
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from app.backtest.report.comfort import judges_delivery
from app.backtest.report.figures import Report
from app.backtest.report.ledger import Ledger, activated_kw, group_means, hourly_means, reference_kw
from app.backtest.report.wording import day_name
from app.charts.geometry import HALF_WIDTH, Chart, Layer, Tick, TimeAxis, draw_chart
from app.core.arrays import Floats
from app.core.timegrid import DAY_S, HOUR_S

Band = tuple[float, float]  # the mean home's comfort limits, in °C

_DETAIL_DAYS = 7
_MAX_LABELS = 14


@dataclass(frozen=True)
class Plots:
    """The charts by name. Those by day are left out when the detail already shows the whole run."""

    detail: str
    charts: dict[str, Chart]


def draw_plots(ledger: Ledger, report: Report, band_c: Band) -> Plots:
    first_day = date.fromisoformat(report["from"])
    days = min(_DETAIL_DAYS, ledger.days)
    which, strain = ("coldest", -ledger.outdoor_c) if ledger.has_rooms else ("dearest", ledger.spot_eur_mwh)
    first = int(np.convolve(group_means(strain, ledger.day), np.ones(days), "valid").argmax())
    charts = _detail_charts(ledger, band_c, first_day, range(first, first + days))
    charts |= _mean_day_charts(ledger) | {"savings": _savings_chart(report["months"])}
    if judges_delivery(ledger):
        charts |= _shortfall_charts(ledger, first_day)
    if ledger.days == days:
        return Plots("The whole run", charts)
    charts |= _daily_charts(ledger, band_c, first_day)
    return Plots(f"The {which} week, from {day_name(first_day + timedelta(days=first))}", charts)


def _detail_charts(ledger: Ledger, band_c: Band, first_day: date, days: range) -> dict[str, Chart]:
    shown = (ledger.day >= days.start) & (ledger.day < days.stop)
    edges = np.searchsorted(ledger.day[shown], np.arange(days.start, days.stop + 1)) / shown.sum()
    names = [f"{day:%a} {day.day} {day:%b}" for day in (first_day + timedelta(days=i) for i in days)]
    axis = TimeAxis(edges.tolist(), list(map(Tick, (edges[:-1] + edges[1:]) / 2, names)))
    baseline, run = ledger.runs.baseline, ledger.runs.controlled

    def hourly(values: Floats) -> Floats:
        return hourly_means(values[shown])

    price = [Layer("", "price", ledger.spot_eur_mwh[shown], "steps")]
    power = [
        Layer("Baseline", "baseline", hourly(baseline.power_kw), "area"),
        Layer("Controlled", "controlled", hourly(run.trace.power_kw), "steps"),
    ]
    tracking = [
        Layer("Reference", "reference", reference_kw(run)[shown], "area"),
        Layer("Purchased", "purchased", np.nan_to_num(run.purchased_kw[shown]), "steps"),
        Layer("Measured", "controlled thin", run.trace.power_kw[shown], "steps"),
    ]
    coldest_c, warmest_c = hourly(run.trace.coldest_c), hourly(run.trace.warmest_c)
    indoor = [
        Layer("Coldest to warmest house", "spread", coldest_c, "band", upper=warmest_c),
        *_indoor_layers(band_c, hourly(baseline.indoor_c), hourly(run.trace.indoor_c)),
    ]
    regulating = [
        Layer("Offered", "reference", run.offered_down_kw[shown], "area"),
        Layer("", "reference", -run.offered_up_kw[shown], "area"),
        Layer("Activated", "saving", activated_kw(run)[shown], "area"),
    ]
    return {
        "regulating": draw_chart("Regulating power, kW: down above zero, up below", regulating, axis),
        "price": draw_chart("Day-ahead price, EUR/MWh", price, axis, height=160),
        "power": draw_chart("Pool power by the hour, kW", power, axis),
        "tracking": draw_chart("Pool power by the quarter-hour, kW", tracking, axis, height=250),
        "indoor": draw_chart("Indoor temperature, °C", indoor, axis, height=250, from_zero=False),
    }


def _mean_day_charts(ledger: Ledger) -> dict[str, Chart]:
    hour = ledger.local_s % DAY_S // HOUR_S
    axis = TimeAxis([h / 24 for h in range(0, 25, 3)], [Tick(h / 24, f"{h:02}:00") for h in range(3, 24, 3)])

    def by_hour(values: Floats) -> Floats:
        means = group_means(values, hour)
        return np.where(np.isnan(means), np.roll(means, 1), means)  # the hour that a spring day skips

    price = [Layer("", "price", by_hour(ledger.spot_eur_mwh), "steps")]
    power = [
        Layer("Baseline", "baseline", by_hour(ledger.runs.baseline.power_kw), "area"),
        Layer("Controlled", "controlled", by_hour(ledger.runs.controlled.trace.power_kw), "steps"),
    ]
    return {
        "mean_day_price": draw_chart("Day-ahead price, EUR/MWh", price, axis, width=HALF_WIDTH, height=190),
        "mean_day_power": draw_chart("Pool power, kW", power, axis, width=HALF_WIDTH, height=190),
    }


def _daily_charts(ledger: Ledger, band_c: Band, first_day: date) -> dict[str, Chart]:
    axis = _calendar_axis(first_day, ledger.days)
    run = ledger.runs.controlled

    def daily(values: Floats) -> Floats:
        return group_means(values, ledger.day)

    error_kw = np.abs(hourly_means(run.trace.power_kw - reference_kw(run)))
    tracking = [
        Layer("Reference", "reference", daily(reference_kw(run)), "area"),
        Layer("Measured", "controlled thin", daily(run.trace.power_kw), "steps"),
        Layer(
            "Mean hourly error", "error", daily(error_kw.repeat(len(ledger.day) // len(error_kw))), "steps"
        ),
    ]
    indoor = _indoor_layers(band_c, daily(ledger.runs.baseline.indoor_c), daily(run.trace.indoor_c))
    return {
        "daily_tracking": draw_chart("Pool power by the day, kW", tracking, axis, height=190),
        "daily_indoor": draw_chart("Indoor temperature by the day, °C", indoor, axis, from_zero=False),
    }


def _shortfall_charts(ledger: Ledger, first_day: date) -> dict[str, Chart]:
    """Chart unmet heat and cold water by day, each only if there was any."""
    axis, charts = _calendar_axis(first_day, ledger.days), {}
    traces = ledger.runs.baseline, ledger.runs.controlled.trace
    for name, title in (
        ("unmet_heat_kwh", "Unmet heat by the day, kWh"),
        ("cold_water_l", "Hot water drawn too cold by the day, litres"),
    ):
        baseline, controlled = (
            np.bincount(ledger.day, getattr(trace, name)).astype(float).round(3) for trace in traces
        )
        layers = [
            Layer("Baseline", "baseline", baseline, "area"),
            Layer("Controlled", "controlled", controlled, "steps"),
        ]
        if baseline.any() or controlled.any():
            charts[name] = draw_chart(title, layers, axis, height=160)
    return charts


def _indoor_layers(band_c: Band, baseline_c: Floats, controlled_c: Floats) -> list[Layer]:
    return [
        Layer("Comfort band", "limit", np.array([band_c[0]]), "steps"),
        Layer("", "limit", np.array([band_c[1]]), "steps"),
        Layer("Baseline, mean", "baseline", baseline_c),
        Layer("Controlled, mean", "controlled", controlled_c),
    ]


def _calendar_axis(first_day: date, count: int) -> TimeAxis:
    days = [first_day + timedelta(days=i) for i in range(count)]
    if count > 90:
        marks = [Tick(i / count, f"{day:%b %Y}") for i, day in enumerate(days) if day.day == 1]
    else:
        marks = [Tick((i + 0.5) / count, f"{day.day} {day:%b}") for i, day in enumerate(days)]
    marks = _thinned([mark for mark in marks if mark.position < 0.975])
    return TimeAxis([mark.position for mark in marks], marks)


def _savings_chart(months: list[Report]) -> Chart:
    names = [f"{date.fromisoformat(month['month'] + '-01'):%b %Y}" for month in months]
    axis = TimeAxis([], _thinned([Tick((i + 0.5) / len(names), name) for i, name in enumerate(names)]))
    bound_eur = np.array([month["perfect_foresight_savings_eur"] for month in months])
    layers = [
        Layer("Saving", "saving", np.array([month["savings_eur"] for month in months]), "bars"),
        Layer("With perfect foresight (a bound)", "bound", bound_eur, "bars"),
    ]
    return draw_chart("Saving against the baseline, EUR", layers, axis)


def _thinned(marks: list[Tick]) -> list[Tick]:
    return marks[:: math.ceil(len(marks) / _MAX_LABELS)]
