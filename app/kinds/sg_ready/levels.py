"""The signals that a kind of device takes, from the one that uses least to the one that uses most.

A thermostat keeps its tanks within a band. A signal lifts that band by one or two steps, whose sizes each
device's readings reveal.
"""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Codes, Ints
from app.core.devices import Command


class Ladder(NamedTuple):
    command: Codes  # a level
    steps: Ints  # by which it lifts the band
    rest: int  # the level of a device that is not needed; one under it blocks
    free: int  # the level that is the same as no command
    # A step's slow part is heat that does not keep the device off, and is given up only as water is drawn.
    slow_shares: tuple[float, float]
    turnover: float  # how many first steps' worth of hot water it takes to give up most of that
    most_hot_water_kw: float  # of its demand
    hot_water_first: bool  # the slow part is charged before the band
    starts_when_lifted: bool  # at once, unless it is full
    # What is assumed of a device until it has been seen, in hours at its rated power: band and steps.
    prior_h: tuple[float, float, float]
    prior_running_share: float  # of its rated power
    draw_kwh: float  # how lumpy its demand is
    edge_error: float  # how far from the band's edge a start or a stop may be, in bands
    overdue_bands: float  # a device that has yet to start is taken to be at least this far from doing so
    running_bands: float  # one that runs keeps its turn until it is this much fuller, which spares starts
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
