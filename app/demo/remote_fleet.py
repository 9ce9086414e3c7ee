"""The simulated fleet, run against a service over HTTP."""

import time
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from app.backtest.loop import new_fleet
from app.backtest.scenario import Scenario
from app.backtest.synthetic import generate_weather
from app.core.commands import is_blocking, is_raising
from app.core.devices import Readings, Schedules
from app.core.errors import UnavailableError
from app.core.series import Weather
from app.core.timegrid import DAY_S, HOUR_S, floor_s, format_time
from app.demo.brp import SimulatedBrp
from app.demo.link import ServiceLink
from app.demo.publisher import Publisher
from app.fleet.plant import Totals

_KEPT_HOURS = 6  # what the gateways can store while the service is away
# On the wall clock the gateways report in turns, which end half a minute or more before a dispatch. The
# poll comes as long after it. All are shifted by a part of a turn that belongs to the pool.
_TURNS, _TURN_S, _DISPATCH_MARGIN_S = 7, 30, 30


class RemoteFleet:
    """Enrols the scenario's houses, and simulates five minutes at a time from `start_s`."""

    def __init__(
        self,
        link: ServiceLink,
        scenario: Scenario,
        start_s: int,
        say: Callable[[str], None],
        *,
        with_prices: bool = True,
    ) -> None:
        self.fleet = new_fleet(scenario, start_s, enrolled=True)
        self.blocked_share = self.raised_share = 0.0
        self.brp = SimulatedBrp(link, scenario, say, plays=with_prices)
        self._link, self._seed, self._say = link, scenario.run.seed, say
        self._publisher = Publisher(link, scenario, say, with_prices=with_prices)
        self._weather = Weather()
        self._unsent: deque[tuple[int, Readings]] = deque()  # each with the period that it was due in
        self._shift_s = zlib.crc32(scenario.pool.id.encode()) % _TURN_S
        link.enrol(self.fleet.devices)

    def weather_now(self) -> tuple[float, float]:
        """Return the outdoor temperature in °C and the sun in W/m² of the period that starts now."""
        now_s = self.fleet.now_s
        if now_s >= self._weather.temperature_c.end_s:
            self._weather = generate_weather(self._seed, floor_s(now_s, HOUR_S), now_s + DAY_S)
        return self._weather.temperature_c.at(now_s), self._weather.solar_w_m2.at(now_s)

    def step_on_manual_clock(self) -> Totals:
        """Time stands still while the service is away, so a break changes nothing in the run."""
        self.bring_clock_up()
        self.brp.activate_due(self.fleet.now_s)
        return self._live(self._link.poll(self.fleet.now_s))

    def bring_clock_up(self) -> None:
        self._keep(self.fleet.arrivals())
        self._publish()
        self._send()
        if self._link.move_clock(self.fleet.now_s):
            self._say(f"A job failed at {format_time(self.fleet.now_s)}; the service's log has the cause")
        self.brp.publish_due(self.fleet.now_s)

    def step_on_wall_clock(self, sleep_until: Callable[[int], None]) -> Totals:
        """While the service is away the houses go on, the readings wait, and the schedules run out."""
        schedules, arrivals = None, self.fleet.arrivals()
        for turn in range(_TURNS):
            sleep_until(self.fleet.now_s - _DISPATCH_MARGIN_S - (_TURNS - turn) * _TURN_S + self._shift_s)
            self._keep(arrivals.take(arrivals.device % _TURNS == turn))
            with suppress(UnavailableError):
                self._send()
        with suppress(UnavailableError):
            self._publish()
        sleep_until(self.fleet.now_s + _DISPATCH_MARGIN_S + self._shift_s)
        with suppress(UnavailableError):
            self.brp.publish_due(self.fleet.now_s)
            self.brp.activate_due(self.fleet.now_s)
            schedules = self._link.poll(self.fleet.now_s)
        return self._live(schedules)

    def _keep(self, readings: Readings) -> None:
        dropped = 0
        while self._unsent and self._unsent[0][0] <= self.fleet.now_s - _KEPT_HOURS * HOUR_S:
            dropped += len(self._unsent.popleft()[1].device)
        if dropped:
            self._say(f"{dropped} readings have waited for {_KEPT_HOURS} hours, and are dropped")
        self._unsent.append((self.fleet.now_s, readings))

    def _publish(self) -> None:
        self._publisher.publish_due(self.fleet.now_s)
        if self._publisher.has_other_prices:
            self.brp.withdraw("The day-ahead prices are not generated ones")

    def _send(self) -> None:
        while self._unsent:
            if reasons := self._link.report(self._unsent[0][1]):
                self._say(f"The service rejected {len(reasons)} readings; the first: {reasons[0]}")
            self._unsent.popleft()

    def _live(self, schedules: Schedules | None) -> Totals:
        if schedules is not None:
            in_force = schedules.in_force(self.fleet.now_s)
            self.blocked_share = float(is_blocking(in_force).mean())
            self.raised_share = float(is_raising(in_force).mean())
        return self.fleet.step(*self.weather_now(), schedules)


def sleeper(service_time_s: int) -> Callable[[int], None]:
    """Return a function that sleeps until a time on the service's clock, which shows this time now."""
    ahead_s = service_time_s - time.time()
    return lambda until_s: time.sleep(max(until_s - ahead_s - time.time(), 0))
