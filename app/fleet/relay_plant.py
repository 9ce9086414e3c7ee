"""Houses whose heat pumps stand behind a relay."""

from app.core.devices import Command, Devices
from app.fleet.heat_pump import Relays, step_houses
from app.fleet.houses import draw_houses, draw_state
from app.fleet.plant import Commands, Sensors, Totals
from app.fleet.settings import FleetSettings


class RelayPlant:
    """Enrolled houses have their thermostats raised to the top of the band, unless they wish otherwise."""

    def __init__(self, settings: FleetSettings, count: int, seed: int, enrolled: bool) -> None:
        self.houses = houses = draw_houses(settings, count, seed)
        self.state = state = draw_state(houses, settings.start_c, seed)
        self.devices = Devices(
            houses.rated_kw, houses.min_c, houses.target_c, houses.max_c, thermostat_c=houses.thermostat_c
        )
        self.sensors = Sensors(state.power_kw, state.room_c, state.tank_c, state.loop_c)
        self._set_point_c = self.devices.set_point_c if enrolled else houses.target_c

    def step(self, commands: Commands, local_s: int, outdoor_c: float, solar_w_m2: float) -> Totals:
        block = Command.BLOCK.value
        relays = Relays(commands.first == block, commands.then == block, commands.switch_min)
        return Totals(
            *step_houses(self.houses, self.state, relays, self._set_point_c, local_s, outdoor_c, solar_w_m2)
        )
