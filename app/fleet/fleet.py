"""The simulated fleet, as its drivers use it."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from app.core.devices import Readings, Schedules
from app.core.settings import StrictModel
from app.core.timegrid import SLOT_S
from app.fleet.gateways import Gateways
from app.fleet.kinds import PLANTS
from app.fleet.mixed_plant import MixedPlant
from app.fleet.plant import Commands, Totals
from app.fleet.settings import GatewaySettings


class Fleet:
    """Homes that advance five minutes at a time from `start_s`. The same seed gives the same homes.

    The type of `settings` picks their kind. With `gateway` settings they are enrolled, and gateways report
    and poll. With None they are the baseline, on their own thermostats.
    """

    def __init__(
        self,
        settings: StrictModel,
        gateway: GatewaySettings | None,
        *,
        count: int,
        seed: int,
        start_s: int,
        time_zone: ZoneInfo,
    ) -> None:
        self.now_s = start_s
        self.plant = PLANTS[type(settings)](settings, count, seed, gateway is not None)
        self.devices = self.plant.devices
        self._time_zone = time_zone
        # Each kind's own totals over the last period, if the fleet is mixed.
        self.member_totals = self.plant.last_totals if isinstance(self.plant, MixedPlant) else {}
        parts = self.plant.counts if isinstance(self.plant, MixedPlant) else ()
        self._gateways = None if gateway is None else Gateways(gateway, count, seed, parts)
        self._no_commands = Commands.none(count)

    def arrivals(self) -> Readings:
        """Return the readings that reach the service at `now_s`, taken five or ten minutes earlier."""
        return Readings.empty() if self._gateways is None else self._gateways.arrivals(self.now_s)

    def step(self, outdoor_c: float, solar_w_m2: float, schedules: Schedules | None = None) -> Totals:
        """Let the gateways poll `schedules`, if there are any, and simulate one period."""
        commands = self._no_commands if self._gateways is None else self._gateways.poll(schedules, self.now_s)
        offset = datetime.fromtimestamp(self.now_s, self._time_zone).utcoffset() or timedelta()
        local_s = self.now_s + int(offset.total_seconds())
        totals = self.plant.step(commands, local_s, float(outdoor_c), float(solar_w_m2))
        self.now_s += SLOT_S
        if self._gateways is not None:
            self._gateways.measure(self.plant.sensors, self.now_s)
        return totals
