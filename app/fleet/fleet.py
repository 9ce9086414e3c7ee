"""The simulated fleet, as its drivers use it."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.core.devices import Devices, Readings, Schedules
from app.core.timegrid import SLOT_S
from app.fleet.gateways import Gateways
from app.fleet.heat_pump import Relays, Totals, step_houses
from app.fleet.houses import draw_houses, draw_state
from app.fleet.settings import FleetSettings, GatewaySettings


class Fleet:
    """Houses that advance five minutes at a time from `start_s`. The same seed gives the same houses.

    With `gateway` settings they are enrolled: thermostats are raised to the top of the comfort band, and
    gateways report and poll. With None they are the baseline, on their own thermostats at the target.
    """

    def __init__(
        self,
        settings: FleetSettings,
        gateway: GatewaySettings | None,
        *,
        count: int,
        seed: int,
        start_s: int,
        time_zone: ZoneInfo,
    ) -> None:
        self.now_s = start_s
        self.houses = houses = draw_houses(settings, count, seed)
        self.state = draw_state(houses, settings.start_c, seed)
        self.devices = Devices(houses.rated_kw, houses.min_c, houses.target_c, houses.max_c)
        self._time_zone = time_zone
        self._gateways = None if gateway is None else Gateways(gateway, count, seed)
        self._set_point_c = houses.target_c if gateway is None else houses.max_c
        self._open_relays = Relays(np.zeros(count, bool), np.zeros(count, bool), np.zeros(count, np.int64))

    def arrivals(self) -> Readings:
        """Return the readings that reach the service at `now_s`, taken five or ten minutes earlier."""
        return Readings.empty() if self._gateways is None else self._gateways.arrivals(self.now_s)

    def step(self, outdoor_c: float, solar_w_m2: float, schedules: Schedules | None = None) -> Totals:
        """Let the gateways poll `schedules`, if there are any to be had, and live through one period."""
        relays = self._open_relays if self._gateways is None else self._gateways.poll(schedules, self.now_s)
        offset = datetime.fromtimestamp(self.now_s, self._time_zone).utcoffset() or timedelta()
        local_s = self.now_s + int(offset.total_seconds())
        totals = step_houses(
            self.houses, self.state, relays, self._set_point_c, local_s, float(outdoor_c), float(solar_w_m2)
        )
        self.now_s += SLOT_S
        if self._gateways is not None:
            self._gateways.measure(self.state, self.now_s)
        return Totals(*totals)
