"""The content of intervals.csv: a row a quarter-hour, from which the report's sums can be redone."""

import math

import numpy as np

from app.backtest.report.comfort import judges_delivery
from app.backtest.report.ledger import Ledger, activated_kw, reference_kw
from app.core.arrays import Floats
from app.core.timegrid import format_time

_KW_DECIMALS, _PRICE_DECIMALS, _C_DECIMALS = 5, 6, 4


def format_intervals(ledger: Ledger, *, synthetic: bool) -> str:
    baseline, controlled = ledger.runs.baseline, ledger.runs.controlled
    count = len(ledger.start_s)
    columns = {
        "start": [format_time(start_s) for start_s in ledger.start_s.tolist()],
        "price_eur_mwh": _cells(ledger.spot_eur_mwh, _PRICE_DECIMALS),
        "imbalance_eur_mwh": _cells(ledger.controlled.imbalance_eur_mwh, _PRICE_DECIMALS),
        "baseline_kw": _cells(baseline.power_kw, _KW_DECIMALS),
        "purchased_kw": _cells(np.nan_to_num(controlled.purchased_kw), _KW_DECIMALS),
        "reference_kw": _cells(reference_kw(controlled), _KW_DECIMALS),
        "activated_kw": _cells(activated_kw(controlled), _KW_DECIMALS),
        "measured_kw": _cells(controlled.trace.power_kw, _KW_DECIMALS),
        "outdoor_c": _cells(ledger.outdoor_c, _C_DECIMALS),
        "baseline_indoor_c": _cells(baseline.indoor_c, _C_DECIMALS),
        "indoor_c": _cells(controlled.trace.indoor_c, _C_DECIMALS),
        "coldest_c": _cells(controlled.trace.coldest_c, _C_DECIMALS),
        "warmest_c": _cells(controlled.trace.warmest_c, _C_DECIMALS),
        "up_kw": _cells(controlled.up_kw, _KW_DECIMALS),
        "down_kw": _cells(controlled.down_kw, _KW_DECIMALS),
        "offered_up_kw": _cells(controlled.offered_up_kw, _KW_DECIMALS),
        "offered_down_kw": _cells(controlled.offered_down_kw, _KW_DECIMALS),
        "up_eur_mwh": _cells(ledger.controlled.up_eur_mwh, _PRICE_DECIMALS),
        "down_eur_mwh": _cells(ledger.controlled.down_eur_mwh, _PRICE_DECIMALS),
        "tariff_eur_mwh": _cells(ledger.tariff_eur_mwh, _PRICE_DECIMALS),
        "needs_heat": _cells(ledger.needs_heat.astype(np.float64), 1),
        "synthetic": [str(int(synthetic))] * count,
    }
    if judges_delivery(ledger):
        for name in ("heat_kwh", "unmet_heat_kwh", "hot_water_l", "cold_water_l"):
            columns[f"baseline_{name}"] = _cells(getattr(baseline, name), _KW_DECIMALS)
            columns[name] = _cells(getattr(controlled.trace, name), _KW_DECIMALS)
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows)


def _cells(values: Floats, decimals: int) -> list[str]:
    return [
        "" if math.isnan(value) else f"{value:z.{decimals}f}".rstrip("0").rstrip(".")
        for value in values.tolist()
    ]
