"""What the simulated hardware of every kind takes and gives."""

from typing import NamedTuple, Protocol

import numpy as np

from app.core.arrays import Codes, Floats, Ints
from app.core.devices import Command, Devices


class Commands(NamedTuple):
    """Each device has the command `first` until `switch_min` minutes into the period, and `then` after it."""

    first: Codes
    then: Codes
    switch_min: Ints

    @classmethod
    def held(cls, command: Codes) -> "Commands":
        return cls(command, command, np.zeros(len(command), np.int64))

    @classmethod
    def none(cls, count: int) -> "Commands":
        return cls.held(np.full(count, Command.NONE, np.int16))


class Sensors(NamedTuple):
    """True values, one a device; NaN where it has no such sensor. Power is the last period's mean."""

    power_kw: Floats
    indoor_c: Floats
    tank_c: Floats
    forward_c: Floats | None = None  # None if no device has that sensor


class Totals(NamedTuple):
    """The fleet's true values over one period; the temperatures are those at its end, or NaN."""

    power_kw: float
    indoor_c: float
    coldest_c: float
    warmest_c: float
    discomfort_kh: float
    starts: float
    hot_water_l: float
    cold_water_l: float
    heat_kwh: float = 0.0  # that the rooms asked of a buffer tank
    unmet_heat_kwh: float = 0.0


class Plant(Protocol):
    @property
    def devices(self) -> Devices: ...

    @property
    def sensors(self) -> Sensors: ...

    def step(self, commands: Commands, local_s: int, outdoor_c: float, solar_w_m2: float) -> Totals:
        """Simulate the five minutes from the local time `local_s`."""
