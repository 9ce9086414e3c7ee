"""`heatpool fleet`: the simulated gateways alone."""

import math
from collections.abc import Callable
from functools import partial
from itertools import count

import httpx

from app.backtest.scenario import Scenario
from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S, SLOT_S, ceil_s, floor_s, format_time
from app.demo.link import ServiceLink
from app.demo.remote_fleet import RemoteFleet, sleeper
from app.demo.stopping import Stop
from app.demo.view import noun
from app.fleet.plant import Totals
from app.kinds.registry import needs_weather

TIMEOUT = httpx.Timeout(300, connect=5)  # a move of the clock replies when its jobs are done
# Readings take up to ten minutes to arrive. With this head start, the first ones go out at once.
_HEAD_START_S = 3 * SLOT_S
_PERIODS_A_DAY = DAY_S // SLOT_S

say = partial(print, flush=True)


def run_gateways(
    scenario: Scenario, url: str, key: str, stop: Stop, *, days: int | None, wait_s: float, with_prices: bool
) -> None:
    if not (key.isascii() and key.isprintable() and key == key.strip()):
        raise InvalidInputError("the key must be printable ASCII with no space at either end", field="--key")
    with httpx.Client(base_url=_checked_url(url), timeout=TIMEOUT) as client:
        link = ServiceLink(client, key, scenario, retry_for_s=wait_s, say=say)
        clock = link.clock()
        sleep_until = sleeper(clock.time_s)
        start_s = (
            ceil_s(clock.time_s, SLOT_S) if clock.is_manual else floor_s(clock.time_s, SLOT_S) - _HEAD_START_S
        )
        try:
            remote = RemoteFleet(link, scenario, start_s, say, with_prices=with_prices)
            pace = "moving the manual clock" if clock.is_manual else "in real time"
            pool = scenario.pool
            made = " and ".join(["prices"] * with_prices + ["weather"] * needs_weather(pool.kind))
            say(
                f"{pool.devices} simulated {noun(pool.kind)} in the pool {pool.id!r}, "
                f"{made and f'on generated {made}, '}{pace} from {format_time(start_s)}"
            )
            if clock.is_manual:
                _run(remote, remote.step_on_manual_clock, stop, days, periods_a_line=_PERIODS_A_DAY)
                remote.bring_clock_up()
            else:
                link.retry_for_s = 0  # on the wall clock, a failed request is not retried
                _run(remote, partial(remote.step_on_wall_clock, sleep_until), stop, days, periods_a_line=1)
        finally:
            link.revoke_keys()


def _run(
    remote: RemoteFleet, step: Callable[[], Totals], stop: Stop, days: int | None, *, periods_a_line: int
) -> None:
    """Print the means of each stretch of periods as a line."""
    for _ in count() if days is None else range(days * _PERIODS_A_DAY // periods_a_line):
        start_s, power_kw, indoor_c, blocked_share, raised_share = remote.fleet.now_s, 0.0, 0.0, 0.0, 0.0
        for _ in range(periods_a_line):
            stop.check()
            totals = step()
            power_kw += totals.power_kw / periods_a_line
            indoor_c += totals.indoor_c / periods_a_line
            blocked_share += remote.blocked_share / periods_a_line
            raised_share += remote.raised_share / periods_a_line
        say(
            f"{format_time(start_s)}  power {power_kw:,.0f} kW  blocked {100 * blocked_share:.0f} %"
            + (f"  raised {100 * raised_share:.0f} %" if raised_share else "")
            + ("" if math.isnan(indoor_c) else f"  indoor {indoor_c:.1f} C")
        )


def _checked_url(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host or (parsed.port or 0) > 65_535:
        raise InvalidInputError(f"--url {url!r} must look like http://127.0.0.1:8000", field="--url")
    return parsed
