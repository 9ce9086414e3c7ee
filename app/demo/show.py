"""`heatpool demo`: a service, a fleet that it steers, and the same houses on their own thermostats."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import httpx
from rich.console import Console
from rich.live import Live

from app.backtest.loop import new_fleet
from app.backtest.scenario import Scenario
from app.core.errors import UnavailableError
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S, ceil_s
from app.demo import view
from app.demo.gateways import TIMEOUT
from app.demo.ledger import Ledger
from app.demo.link import ServiceLink
from app.demo.local_service import local_service
from app.demo.remote_fleet import RemoteFleet
from app.demo.stopping import Stop
from app.demo.visitor import Visitor
from app.market import calendar

_HOURS_A_DAY = DAY_S // HOUR_S
_LEAD_S = 2 * SLOT_S  # so that the hourly job, at five to, plans the first hour
_AFTERNOON_S = 14 * HOUR_S  # by then tomorrow is bought, and has prices to show
_RETRY_FOR_S = 10  # long enough for the embedded database to be restarted
_BID_STEP_KW_A_DEVICE = 0.1  # as the market's whole megawatts are to 10,000 houses


def run_demo(
    scenario: Scenario,
    stop: Stop,
    *,
    port: int | None,
    data_dir: Path | None,
    days: int | None,
    history_days: int,
    speed: float,
) -> None:
    bid_step_kw = min(round(_BID_STEP_KW_A_DEVICE * scenario.pool.devices, 1), scenario.pool.bid_step_kw)
    scenario = replace(scenario, pool=scenario.pool.model_copy(update={"bid_step_kw": bid_step_kw}))
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(
        f"Starting PostgreSQL, the service and {scenario.pool.devices} {view.noun(scenario.pool.kind)}"
    )
    start_s = calendar.day_start_s(scenario.pool.zone, scenario.run.start) - _LEAD_S
    ledger = Ledger(scenario.pool.devices)
    try:
        with (
            local_service(port, data_dir, start_s, stop) as service,
            # No proxy from the environment may come between two local processes.
            httpx.Client(base_url=service.url, timeout=TIMEOUT, trust_env=False) as client,
        ):
            link = ServiceLink(client, service.operator_key, scenario, retry_for_s=_RETRY_FOR_S)
            try:
                start_s = ceil_s(link.clock().time_s, HOUR_S)
                say = partial(console.print, soft_wrap=True)
                say(f"API docs:     {service.url}/docs")
                say(f"Operator key: {service.operator_key}")
                visitor = None
                if days is None:
                    arrives_s = start_s + history_days * DAY_S + _AFTERNOON_S * (history_days > 0)
                    visitor = Visitor(link, service.url, scenario.pool.zone, say, arrives_s, speed)
                    say(f"Console:      {service.url}/console (a signed-in link follows the first days)")
                console.print(f"{view.generated(scenario.pool.kind)}.\n", style="bold", soft_wrap=True)
                hours = _simulate(link, scenario, start_s, ledger, console, stop, visitor)
                _watch(islice(hours, days and days * _HOURS_A_DAY), ledger, scenario, console)
            except UnavailableError:
                service.raise_if_stopped()
                raise
    except KeyboardInterrupt:
        pass
    if ledger.hours:
        console.print(view.outcome(ledger, scenario.pool.kind))


def _simulate(
    link: ServiceLink,
    scenario: Scenario,
    start_s: int,
    ledger: Ledger,
    console: Console,
    stop: Stop,
    visitor: Visitor | None,
) -> Iterator[None]:
    """Add one hour to `ledger` each time, for ever."""
    remote = RemoteFleet(link, scenario, start_s, console.print)
    baseline = new_fleet(scenario, start_s, enrolled=False)
    while True:
        hour_s = remote.fleet.now_s, remote.fleet.now_s + HOUR_S
        pool_periods, baseline_periods, blocked_shares, raised_shares = [], [], [], []
        while remote.fleet.now_s < hour_s[1]:
            stop.check()
            baseline_periods.append(baseline.step(*remote.weather_now()))
            pool_periods.append(remote.step_on_manual_clock())
            blocked_shares.append(remote.blocked_share)
            raised_shares.append(remote.raised_share)
            if visitor:
                visitor.after_step(remote.fleet.now_s)
        purchased_kw, reference_kw = link.plan(calendar.day_of(scenario.pool.zone, hour_s[0]))
        ledger.close_hour(
            pool_periods,
            baseline_periods,
            blocked_share=sum(blocked_shares) / len(blocked_shares),
            raised_share=sum(raised_shares) / len(raised_shares),
            prices_eur_mwh=link.prices_eur_mwh(*hour_s).between(*hour_s),
            purchased_kw=purchased_kw.window(*hour_s),
            reference_kw=reference_kw.window(*hour_s),
            trading=remote.brp.trading(hour_s[0]),
        )
        yield


def _watch(hours: Iterator[None], ledger: Ledger, scenario: Scenario, console: Console) -> None:
    time_zone = calendar.time_zone(scenario.pool.zone)
    if not console.is_interactive:
        for _ in hours:
            console.print(view.plain_line(ledger, time_zone), soft_wrap=True)
        return
    with Live(
        "Compiling the houses' physics, if this is the first run", console=console, auto_refresh=False
    ) as live:
        for _ in hours:
            live.update(
                view.live_panel(ledger, time_zone, height=console.height, width=console.width), refresh=True
            )
