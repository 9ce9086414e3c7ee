"""What the demo shows: a live panel on a terminal, plain lines elsewhere, and the outcome."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from app.demo.ledger import Hour, Ledger
from app.kinds.registry import DEFAULT_KIND, KINDS, needs_weather

_BAR_WIDTH = 14
_EIGHTHS = " ▏▎▍▌▋▊▉"
_LINES_BESIDE_HOURS = 15
_MOST_HOURS = 24


def noun(kind: str) -> str:
    return KINDS[kind].words.plural


def generated(kind: str) -> str:
    return f"Simulated {noun(kind)} on generated prices{' and weather' if needs_weather(kind) else ''}"


def live_panel(ledger: Ledger, time_zone: ZoneInfo, *, height: int, width: int) -> RenderableType:
    """Return the newest hours that fit the terminal, with the running sums below them."""
    hours = ledger.hours[-min(max(height - _LINES_BESIDE_HOURS, 3), _MOST_HOURS) :]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0, collapse_padding=True)
    table.add_column("\nhour", no_wrap=True)
    bar_width = min(max((width - 80) // 2, 0), _BAR_WIDTH)
    traded = ("price\n€/MWh", "", "bought\nkW", "bids\nkW", "taken\nkW")
    raises, has_rooms = _raises(ledger), not math.isnan(ledger.pool.indoor_c_h)
    homes = ["off/on\n%" if raises else "blocked\n%", *["indoor\n°C"] * has_rooms]
    for heading in (*traded, "aim\nkW", "measured\nkW", "", "baseline\nkW", *homes):
        table.add_column(heading, justify="right" if heading else "left", no_wrap=True)
    top_eur_mwh = max((hour.price_eur_mwh for hour in hours), default=0)
    top_kw = max((hour.measured_kw for hour in hours), default=0)
    for hour in hours:
        table.add_row(
            f"{_local(hour, time_zone):%a %H:%M}",
            _number(hour.price_eur_mwh),
            Text(_bar(hour.price_eur_mwh, top_eur_mwh, bar_width), "yellow"),
            _number(hour.purchased_kw),
            Text(_offered(hour), "dim"),
            Text(f"{hour.activated_kw:+,.0f}" if hour.activated_kw else "", "magenta"),
            _number(hour.reference_kw),
            Text(_number(hour.measured_kw), "bold"),
            Text(_bar(hour.measured_kw, top_kw, bar_width), "cyan"),
            Text(_number(hour.baseline_kw), "dim"),
            _number(100 * hour.blocked_share) + (f"/{100 * hour.raised_share:.0f}" if raises else ""),
            *[_number(hour.indoor_c, 1)] * has_rooms,
        )
    tracking = f"Hourly tracking error {_number(ledger.tracking_error_percent, 1)} %"
    day = f"Day {len(ledger.hours) // 24 + 1}"
    return Group(
        table,
        "",
        Text(_money(ledger), "bold"),
        _regulation(ledger),
        f"{tracking}. {day}. Ctrl-C stops the demo.",
    )


def plain_line(ledger: Ledger, time_zone: ZoneInfo) -> str:
    """Return the newest hour as one line."""
    hour = ledger.hours[-1]
    raised = f"  raised {100 * hour.raised_share:3.0f} %" if _raises(ledger) else ""
    indoor = "" if math.isnan(hour.indoor_c) else f"  indoor {hour.indoor_c:.1f} C"
    return (
        f"{_local(hour, time_zone):%Y-%m-%d %H:%M}  price {hour.price_eur_mwh:4.0f} EUR/MWh"
        f"  purchased {_number(hour.purchased_kw):>5} kW  reference {_number(hour.reference_kw):>5} kW"
        f"  bids {_offered(hour):>9} kW  activated {hour.activated_kw:4.0f} kW"
        f"  measured {_number(hour.measured_kw):>5} kW  blocked {100 * hour.blocked_share:3.0f} %"
        f"{raised}{indoor}  cost {ledger.pool.cost_eur:,.0f} EUR"
        f"  baseline {ledger.baseline.cost_eur:,.0f} EUR"
    )


def outcome(ledger: Ledger, kind: str = DEFAULT_KIND) -> RenderableType:
    table, words = Table("", box=box.SIMPLE_HEAD, show_edge=False), KINDS[kind].words
    table.add_column("baseline", justify="right")
    table.add_column("pool", justify="right")
    sides, hours = (ledger.baseline, ledger.pool), len(ledger.hours)
    table.add_row("cost, EUR", *(_number(side.cost_eur, 2) for side in sides))
    table.add_row("energy, MWh", *(_number(side.energy_mwh, 2) for side in sides))
    if not math.isnan(ledger.pool.indoor_c_h):
        table.add_row("mean indoor temperature, °C", *(_number(side.indoor_c_h / hours, 2) for side in sides))
        table.add_row(
            f"kelvin-hours outside the band, a {words.one} and day",
            *(_number(side.discomfort_kh / ledger.device_days, 3) for side in sides),
        )
    if ledger.baseline.heat_kwh:
        table.add_row("unmet heat, kWh", *(_number(side.unmet_heat_kwh, 1) for side in sides))
    table.add_row("hot water drawn too cold, litres", *(_number(side.cold_water_l) for side in sides))
    table.add_row(
        f"{words.starts}, a {words.one} and day",
        *(_number(side.starts / ledger.device_days, 1) for side in sides),
    )
    return Group(
        Text(f"\nOutcome of {hours} hours, {ledger.devices} {noun(kind)}\n{generated(kind)}.\n", "bold"),
        table,
        Text(
            f"\nSaving {_number(ledger.saving_percent, 1)} %, "
            f"hourly tracking error {_number(ledger.tracking_error_percent, 1)} %.",
            "bold",
        ),
        _regulation(ledger),
        "A few days say little: a new pool buys nothing ahead for its first day, has yet to learn its "
        f"{noun(kind)}, and ends with more or less heat stored. `heatpool backtest` replays a year "
        "of real prices.",
    )


def _raises(ledger: Ledger) -> bool:
    return any(hour.raised_share for hour in reversed(ledger.hours))


def _money(ledger: Ledger) -> str:
    side = "more" if ledger.saving_percent < 0 else "less"
    return (
        f"Cost €{ledger.pool.cost_eur:,.0f}, against €{ledger.baseline.cost_eur:,.0f} "
        f"on their own thermostats: {_number(abs(ledger.saving_percent), 1)} % {side}"
    )


def _regulation(ledger: Ledger) -> str:
    sums = ledger.regulation
    if not sums.activations:
        return f"Regulating bids: {sums.bids:,}, none activated yet."
    return (
        f"Bids {sums.bids:,}, activated {sums.activations:,}, delivered {sums.delivered_percent:.0f} %, "
        f"income over spot {sums.income_eur:,.2f} EUR."
    )


def _offered(hour: Hour) -> str:
    offers_kw = (-hour.offered_up_kw, hour.offered_down_kw)
    return "/".join(f"{power_kw:+.0f}" for power_kw in offers_kw if power_kw) or "-"


def _local(hour: Hour, time_zone: ZoneInfo) -> datetime:
    return datetime.fromtimestamp(hour.start_s, time_zone)


def _number(value: float, decimals: int = 0) -> str:
    return "-" if math.isnan(value) else f"{value:,.{decimals}f}"


def _bar(value: float, top: float, width: int) -> str:
    full, eighths = divmod(round(8 * width * max(value, 0) / top) if top > 0 else 0, 8)
    return ("█" * full + _EIGHTHS[eighths].strip()).ljust(width)
