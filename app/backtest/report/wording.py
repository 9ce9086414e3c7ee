"""How the terminal and the page word a report's figures."""

from datetime import date, timedelta
from typing import NamedTuple

from app.backtest.report.figures import Report
from app.kinds.registry import KINDS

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
    ("hot_water_drawn_cold_l", "Hot water drawn cold, in all", 0, "l"),
    ("unmet_heat_percent", "Unmet heat", 2, "%"),
    ("unmet_heat_kwh", "Unmet heat, in all", 1, "kWh"),
)
_COMFORT_ROWS = (
    ("indoor_difference_k", "Mean indoor temperature", 2, "K"),
    ("worst_month_indoor_difference_k", "The same in the worst month", 2, "K"),
    ("discomfort_rise_kh_per_device_day", "Discomfort, a device and day", 2, "Kh"),
    ("starts_rise_percent", "Compressor starts", 1, "%"),
    ("unmet_heat_rise_points", "Unmet heat, of that asked for", 2, "points"),
    ("cold_water_rise_points", "Hot water drawn cold", 2, "points"),
)
_OF_ROOMS = {
    "unmet_heat_percent",
    "unmet_heat_kwh",
    "unmet_heat_rise_points",
    "mean_indoor_c",
    "discomfort_kh_per_device_day",
    "indoor_difference_k",
    "worst_month_indoor_difference_k",
    "discomfort_rise_kh_per_device_day",
}
_FORECAST_LABELS = {
    "learned_group": "Learned, exclusive group",
    "learned": "Learned, single profile",
    "yesterday": "Same hour yesterday",
    "last_week": "Same hour last week",
}
FORECAST_HEADS = ("Price forecast", "Error, EUR/MWh", "Money left, EUR", "Points")
REGULATING_HEADS = ("Regulating power", "Offered", "Activated", "Delivered")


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
        if key in report["baseline"] and _applies(key, report)
    ]


def _applies(key: str, report: Report) -> bool:
    """Leave out the figures of rooms for a kind that has none."""
    return key not in _OF_ROOMS or report["baseline"]["discomfort_kh_per_device_day"] is not None


def source_rows(report: Report) -> list[tuple[str, str, str]]:
    """Return each source of the saving, its share of the baseline's cost, and its amount."""
    sources = report["savings_sources"]
    return [
        (label, amount(sources[f"{key}_percent"], 1, "%"), amount(sources[f"{key}_eur"], 2, "EUR"))
        for key, label in (("day_ahead", "From day-ahead orders"), ("regulating", "From regulating power"))
    ]


def regulating_rows(report: Report) -> list[tuple[str, ...]]:
    """Return the rows under REGULATING_HEADS; none for a pool that could not bid."""
    both = report["regulating"]
    ways = {"Up (use less)": both["up"], "Down (use more)": both["down"], "Both": both}
    return [
        (
            label,
            amount(way["offered_mwh"], 2, "MWh"),
            amount(way["requested_mwh"], 2, "MWh"),
            amount(way["delivered_percent"] if way["requested_mwh"] else None, 1, "%"),
        )
        for label, way in ways.items()
        if not both["no_bids_reason"]
    ]


def forecast_rows(report: Report) -> list[tuple[str, ...]]:
    """Return the rows under FORECAST_HEADS; none if no day could be judged."""
    return [
        (
            label,
            amount(score["mean_error_eur_mwh"], 1),
            amount(score["money_left_eur"], 2),
            amount(score["money_left_points"], 2),
        )
        for name, label in _FORECAST_LABELS.items()
        if (score := report["forecasts"].get(name))
    ]


def orders_line(report: Report) -> str:
    size, uncleared = report["orders"]["group_size"], report["orders"]["uncleared_days"]
    kind = f"Groups of up to {size} profiles" if size > 1 else "Single profiles"
    return f"{kind}; {counted(uncleared, 'day')} cleared nothing"


def comfort_rows(report: Report) -> list[ComfortRow]:
    if members := report.get("members"):
        return [
            row._replace(label=f"{KINDS[kind].words.label}: {row.label[0].lower()}{row.label[1:]}")
            for kind, own in members.items()
            for row in comfort_rows(own)
        ]
    rows = []
    for key, label, decimals, unit in _COMFORT_ROWS:
        if not (test := report["equal_comfort"].get(key)) or not _applies(key, report):
            continue
        label = label if _applies("mean_indoor_c", report) else label.replace("Compressor", "Element")
        figure, limit = (amount(test[part], decimals, unit, signed=True) for part in ("figure", "limit"))
        rows.append(ComfortRow(label, figure, f"{test['must_be']} {limit}", test["holds"]))
    return rows
