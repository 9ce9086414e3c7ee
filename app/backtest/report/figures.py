"""The content of report.json."""

from dataclasses import asdict
from typing import Any

import numpy as np

from app.backtest.inputs import Provenance
from app.backtest.report.comfort import (
    cold_water_percent,
    indoor_difference_k,
    judge_comfort,
    judge_members,
    judges_delivery,
    unmet_heat_percent,
)
from app.backtest.report.ledger import Ledger, activated_kw, hourly_means, mean_where, percent, reference_kw
from app.backtest.report.notes import write_notes
from app.backtest.report.trading import forecast_figures, regulating_figures, savings_sources
from app.backtest.results import ControlledRun, Trace
from app.backtest.scenario import Scenario
from app.core.arrays import Bools
from app.core.timegrid import QUARTER_S, format_time
from app.market import calendar
from app.market.settlement import MWH_PER_KW_QUARTER, Settlement

Report = dict[str, Any]  # plain JSON

_DECIMALS = 6


def build_report(scenario: Scenario, ledger: Ledger, provenance: Provenance) -> Report:
    zone, runs = scenario.pool.zone, ledger.runs
    baseline_eur = ledger.baseline.cost_eur.sum()
    savings_eur = baseline_eur - ledger.controlled.cost_eur.sum()
    bound_eur = baseline_eur - ledger.perfect_foresight.cost_eur.sum()
    comfort = judge_comfort(ledger, runs.controlled.trace)
    report = {
        "scenario": scenario.name,
        "kind": ledger.kind,
        "zone": zone,
        "seed": scenario.run.seed,
        "devices": ledger.devices,
        "from": calendar.day_of(zone, int(ledger.start_s[0])).isoformat(),
        "to": calendar.day_of(zone, int(ledger.start_s[-1]) + QUARTER_S).isoformat(),
        "days": ledger.days,
        "heating_days": ledger.count_days(ledger.needs_heat),
        "synthetic": bool(provenance.generated),
        "generated": list(provenance.generated),
        "savings_eur": savings_eur,
        "savings_percent": percent(savings_eur, baseline_eur),
        "perfect_foresight_savings_percent": percent(bound_eur, baseline_eur),
        "share_of_perfect_foresight_percent": percent(savings_eur, bound_eur) if bound_eur > 0 else None,
        "savings_sources": savings_sources(ledger),
        "tracking_error_percent": _tracking_error_percent(runs.controlled),
        "baseline": _side(ledger, runs.baseline, ledger.baseline),
        "controlled": _controlled_side(ledger, runs.controlled, ledger.controlled),
        "perfect_foresight": _other_side(ledger, runs.perfect_foresight, ledger.perfect_foresight),
        "day_ahead_only": runs.day_ahead_only
        and _other_side(ledger, runs.day_ahead_only, ledger.day_ahead_only),
        "regulating": regulating_figures(runs.controlled),
        "orders": {
            "group_size": scenario.control.group_size,
            "uncleared_days": runs.controlled.uncleared_orders,
        },
        "forecasts": forecast_figures(ledger),
        "equal_comfort": {"holds": comfort.holds} | asdict(comfort)["tests"],
        "months": [_month(ledger, name, quarters) for name, quarters in ledger.months().items()],
        "gaps": [
            {
                "series": gap.series,
                "start": format_time(gap.start_s),
                "end": format_time(gap.end_s),
                "hours": gap.hours,
                "treatment": gap.treatment.value,
            }
            for gap in provenance.gaps
        ],
        "notes": list(write_notes(ledger, provenance)),
        "alerts": [{"text": text, "count": count} for text, count in sorted(runs.controlled.alerts.items())],
    }
    if runs.baseline.members:
        report["members"] = _members(ledger)
    return _plain(report)


def _members(ledger: Ledger) -> Report:
    baseline, controlled = ledger.runs.baseline, ledger.runs.controlled.trace
    return {
        kind: {
            "devices": baseline.members[kind].devices,
            "baseline": _use(ledger.of_member(kind), baseline.members[kind].trace),
            "controlled": _use(ledger.of_member(kind), controlled.members[kind].trace),
            "equal_comfort": {"holds": comfort.holds} | asdict(comfort)["tests"],
        }
        for kind, comfort in judge_members(ledger, controlled).items()
    }


def _side(ledger: Ledger, trace: Trace, settlement: Settlement) -> Report:
    return {
        "energy_mwh": settlement.energy_mwh.sum(),
        "cost_eur": settlement.cost_eur.sum(),
        "tariff_eur": settlement.tariff_eur.sum(),
    } | _use(ledger, trace)


def _use(ledger: Ledger, trace: Trace) -> Report:
    device_days, house_days = ledger.devices * ledger.days, ledger.houses * ledger.days
    return {
        "energy_mwh": (trace.power_kw * MWH_PER_KW_QUARTER).sum(),
        "peak_kw": trace.power_kw.max(),
        "starts_per_device_day": trace.starts.sum() / device_days,
        "mean_indoor_c": mean_where(trace.indoor_c, ledger.needs_heat),
        "discomfort_kh_per_device_day": trace.discomfort_kh.sum() / house_days if ledger.has_rooms else None,
        "hot_water_l_per_device_day": trace.hot_water_l.sum() / device_days,
        "hot_water_drawn_cold_percent": cold_water_percent(trace),
    } | (_shortfalls(ledger, trace) if judges_delivery(ledger) else {})


def _shortfalls(ledger: Ledger, trace: Trace) -> Report:
    return {
        "hot_water_drawn_cold_l": trace.cold_water_l.sum(),
        "heat_asked_kwh": trace.heat_kwh.sum() if ledger.has_rooms else None,
        "unmet_heat_kwh": trace.unmet_heat_kwh.sum() if ledger.has_rooms else None,
        "unmet_heat_percent": unmet_heat_percent(trace),
    }


def _controlled_side(ledger: Ledger, run: ControlledRun, settlement: Settlement) -> Report:
    purchased_mwh = np.nan_to_num(run.purchased_kw) * MWH_PER_KW_QUARTER
    traded_mwh = purchased_mwh + activated_kw(run) * MWH_PER_KW_QUARTER
    imbalance_mwh = np.abs(settlement.energy_mwh - traded_mwh).sum()
    return _side(ledger, run.trace, settlement) | {
        "day_ahead_eur": settlement.day_ahead_eur.sum(),
        "imbalance_eur": settlement.imbalance_eur.sum(),
        "regulating_eur": settlement.regulating_eur.sum(),
        "metered_mwh": np.nansum(run.metered_kw) * MWH_PER_KW_QUARTER,
        "purchased_mwh": purchased_mwh.sum(),
        "imbalance_mwh": imbalance_mwh,
        "imbalance_percent": percent(imbalance_mwh, settlement.energy_mwh.sum()),
    }


def _other_side(ledger: Ledger, run: ControlledRun, settlement: Settlement) -> Report:
    comfort = judge_comfort(ledger, run.trace)
    return _controlled_side(ledger, run, settlement) | {"equal_comfort": comfort.holds}


def _tracking_error_percent(run: ControlledRun) -> float | None:
    hourly_reference_kw = hourly_means(reference_kw(run))
    error_kw = np.abs(hourly_means(run.trace.power_kw) - hourly_reference_kw)
    return percent(error_kw.sum(), hourly_reference_kw.sum())


def _month(ledger: Ledger, name: str, quarters: Bools) -> Report:
    baseline_eur = ledger.baseline.cost_eur[quarters].sum()
    controlled_eur = ledger.controlled.cost_eur[quarters].sum()
    return {
        "month": name,
        "days": ledger.count_days(quarters),
        "heating_days": ledger.count_days(quarters & ledger.needs_heat),
        "baseline_cost_eur": baseline_eur,
        "controlled_cost_eur": controlled_eur,
        "savings_eur": baseline_eur - controlled_eur,
        "savings_percent": percent(baseline_eur - controlled_eur, baseline_eur),
        "perfect_foresight_savings_eur": baseline_eur - ledger.perfect_foresight.cost_eur[quarters].sum(),
        "indoor_difference_k": indoor_difference_k(ledger, ledger.runs.controlled.trace, quarters),
    }


def _plain(value: Any) -> Any:
    """Return `value` with its floats as rounded Python floats, and None for those that JSON lacks."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return round(float(value), _DECIMALS) + 0.0 if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
