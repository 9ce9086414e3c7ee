"""The SG-Ready homes as one plant."""

import numpy as np

from app.core.devices import Devices
from app.fleet.plant import Commands, Sensors, Totals
from app.fleet.settings import SgReadyFleetSettings
from app.fleet.sg_ready.population import draw_homes, draw_state
from app.fleet.sg_ready.pumps import COMFORT_BAND_K, step_homes


class SgReadyPlant:
    """Enrolling changes nothing in these homes. Their tank sensor is that of the hot water."""

    def __init__(self, settings: SgReadyFleetSettings, count: int, seed: int, enrolled: bool = True) -> None:
        self.homes = homes = draw_homes(settings, count, seed)
        self.state = state = draw_state(homes, seed)
        set_c, version = homes.room_set_c.round(1), np.where(homes.speaks_1_1, 1.1, 1.0)
        self.devices = Devices(homes.rated_kw, set_c - COMFORT_BAND_K, set_c, set_c + COMFORT_BAND_K, version)
        self.sensors = Sensors(state.power_kw, state.room_c, state.tank_c)

    def step(
        self, commands: Commands, local_s: int, outdoor_c: float, solar_w_m2: float, minutes: int = 5
    ) -> Totals:
        return Totals(*step_homes(self.homes, self.state, commands, local_s, minutes, outdoor_c, solar_w_m2))
