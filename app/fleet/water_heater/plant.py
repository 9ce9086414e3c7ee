"""The water heaters as one plant."""

from functools import partial

import numpy as np

from app.core.devices import Command, Devices
from app.fleet.plant import Commands, Sensors, Totals
from app.fleet.settings import WaterHeaterFleetSettings
from app.fleet.water_heater.draws import SLOT_STEPS, Draws
from app.fleet.water_heater.kernel import step_tanks
from app.fleet.water_heater.population import THERMOSTAT_LAYER, Tanks, draw_tanks
from app.fleet.water_heater.sheet import COLD_L, ON_STEPS, STARTS, new_sheet
from app.fleet.water_heater.threads import helper_count, run_in_parts


class WaterHeaterPlant:
    """Enrolling changes nothing in these tanks.

    A tank registers its thermostat: it starts at `min_c` and stops at `max_c`.
    """

    def __init__(
        self,
        settings: WaterHeaterFleetSettings,
        count: int,
        seed: int,
        enrolled: bool = True,
        tanks: Tanks | None = None,
    ) -> None:
        self.tanks = tanks = tanks or draw_tanks(settings, count, seed)
        self.sheet = new_sheet(tanks, seed)
        self.draws = Draws(tanks)
        self.obeyed = np.full(count, Command.NONE, np.int16)
        self.has_valve = settings.mixing_valve
        self.helpers: int | None = None  # extra threads; by default as many as speed it up
        low_c, high_c = tanks.set_c - tanks.deadband_k / 2, tanks.set_c + tanks.deadband_k / 2
        self.devices = Devices(tanks.rated_kw, low_c.round(1), tanks.set_c.round(1), high_c.round(1))
        tank_c = self.sheet[THERMOSTAT_LAYER].astype(np.float64)
        self.sensors = Sensors(np.zeros(count), np.full(count, np.nan), tank_c)

    def step(
        self,
        commands: Commands,
        local_s: int,
        outdoor_c: float = np.nan,
        solar_w_m2: float = np.nan,
        steps: int = SLOT_STEPS,
    ) -> Totals:
        """Simulate `steps` of ten seconds within one period. The weather does not affect a tank."""
        sheet, tanks, power_kw = self.sheet, self.tanks, self.sensors.power_kw
        draw_l = self.draws.litres(local_s, steps)
        work = partial(
            step_tanks, sheet, self.obeyed, tanks.key, (*commands,), draw_l, local_s, self.has_valve
        )
        run_in_parts(work, len(power_kw), helper_count(draw_l.size) if self.helpers is None else self.helpers)
        np.multiply(sheet[ON_STEPS], tanks.rated_kw / steps, out=power_kw)
        self.sensors.tank_c[:] = sheet[THERMOSTAT_LAYER]
        starts, tapped_l, cold_l = sheet[STARTS : COLD_L + 1].sum(axis=1).tolist()
        return Totals(float(power_kw.sum()), np.nan, np.nan, np.nan, 0.0, starts, tapped_l, cold_l)
