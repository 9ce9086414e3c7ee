"""How the terminal and the page word a report's figures."""

from datetime import date, timedelta
from typing import NamedTuple

from app.backtest.report.figures import Report

UNKNOWN = "n/a"

# Each row's key in the report, label, decimals and unit.
_SIDE_ROWS = (
    ("cost_eur", "Cost", 2, "EUR"),
    ("energy_mwh", "Energy", 2, "MWh"),
    ("peak_kw", "Peak power", 0, "kW"),
    ("mean_indoor_c", "Indoors, on days that need heat", 2, "°C"),
    ("discomfort_kh_per_device_day", "Discomfort, a device and day", 2, "Kh"),
    ("starts_per_device_day", "Starts, a device and day", 1, ""),
    ("hot_water_drawn_cold_percent", "Hot water drawn cold", 2, "%"),
)
_COMFORT_ROWS = (
    ("indoor_difference_k", "Mean indoor temperature", 2, "K"),
    ("worst_month_indoor_difference_k", "The same in the worst month", 2, "K"),
    ("discomfort_rise_kh_per_device_day", "Discomfort, a device and day", 2, "Kh"),
    ("starts_rise_percent", "Compressor starts", 1, "%"),
)


class ComfortRow(NamedTuple):
    label: str
    figure: str
    limit: str
    holds: bool


def amount(value: float | None, decimals: int = 0, unit: str = "", *, signed: bool = False) -> str:
    return UNKNOWN if value is None else f"{value:{'+' if signed else ''}z,.{decimals}f} {unit}".strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def day_name(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def subject(report: Report) -> str:
    """Return what was run, such as `1,000 devices in DK1, 8 Jan 2024 to 4 Feb 2024 (28 days)`."""
    first, last = date.fromisoformat(report["from"]), date.fromisoformat(report["to"]) - timedelta(days=1)
    period = day_name(first) if first == last else f"{day_name(first)} to {day_name(last)}"
    devices, days = counted(report["devices"], "device"), counted(report["days"], "day")
    return f"{devices} in {report['zone']}, {period} ({days})"


def side_rows(report: Report) -> list[tuple[str, str, str]]:
    """Return a label, the baseline's figure and the controlled pool's."""
    return [
        (
            label,
            amount(report["baseline"][key], decimals, unit),
            amount(report["controlled"][key], decimals, unit),
        )
        for key, label, decimals, unit in _SIDE_ROWS
    ]


def comfort_rows(report: Report) -> list[ComfortRow]:
    rows = []
    for key, label, decimals, unit in _COMFORT_ROWS:
        test = report["equal_comfort"][key]
        figure, limit = (amount(test[part], decimals, unit, signed=True) for part in ("figure", "limit"))
        rows.append(ComfortRow(label, figure, f"{test['must_be']} {limit}", test["holds"]))
    return rows
