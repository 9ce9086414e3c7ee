"""The SG-Ready command levels, from the lowest power to the highest, and how a pump responds to them.

A thermostat keeps its tanks within a band. A signal lifts that band by one or two steps, whose sizes are
learned from each device's readings. The numbers here were tuned on back-tests of the simulated fleet.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Codes, Ints
from app.core.devices import Command


class Ladder(NamedTuple):
    command: Codes  # by level
    steps: Ints  # how many steps each level lifts the band
    rest: int  # the level of a device that is not needed; any lower level is a block
    free: int  # the level that is the same as no command
    # Each step's slow part: heat in the hot-water tank. It does not keep the pump off, and leaves only as
    # water is drawn.
    slow_shares: tuple[float, float]
    turnover: float  # the hot-water use that drains most of the slow part, in sizes of the first step
    most_hot_water_kw: float  # of its demand
    hot_water_first: bool  # the slow part is charged before the band
    starts_when_lifted: bool  # at once, unless it is full
    # The assumed sizes of the band and the two steps until they are learned, in hours at the rated power.
    prior_h: tuple[float, float, float]
    prior_running_share: float  # of its rated power
    draw_kwh: float  # the typical size of one draw, which sets the variance of the demand
    edge_error: float  # how far from the band's edge a start or a stop may be, in bands
    overdue_bands: float  # an idle device is assumed to be at least this far above its starting point
    running_bands: float  # a running device keeps its priority until it is this much fuller, to save starts
    slow_weight: float
    usual_over_h: float  # the time over which its share of the pool's demand is averaged
    tank_bands_a_step: float  # by how much the first step lifts the reported tank


_SG_READY_STATES = (Command.OFF, Command.NORMAL, Command.ON, Command.SUPERHEAT, Command.SUPERHEAT_WITH_HEATER)

SG_READY = Ladder(
    command=np.array(_SG_READY_STATES, np.int16),
    steps=np.array([0, 0, 1, 2, 2]),
    rest=1,
    free=1,
    slow_shares=(0.45, 0.1),
    turnover=0.45,
    most_hot_water_kw=0.17,
    hot_water_first=True,
    starts_when_lifted=True,
    prior_h=(0.1, 0.14, 0.3),
    prior_running_share=0.5,
    draw_kwh=0.15,
    edge_error=0.35,
    overdue_bands=0.15,
    running_bands=0.5,
    slow_weight=-1.6,
    usual_over_h=18.0,
    tank_bands_a_step=0.67,
)
