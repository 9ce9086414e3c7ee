"""SG-Ready's states as command levels, from the one that uses least to the one that uses most.

A thermostat keeps its tanks within a band. A signal lifts that band by one or two steps, whose sizes are
learned from each device's readings. The numbers here were tuned on back-tests of the simulated fleet.
"""

import numpy as np

from app.core.devices import Command
from app.dispatch.signals import Levels

OFF, NORMAL, ON, SUPERHEAT, WITH_HEATER = range(5)
_COMMANDS = (Command.OFF, Command.NORMAL, Command.ON, Command.SUPERHEAT, Command.SUPERHEAT_WITH_HEATER)
LEVELS = Levels(np.array(_COMMANDS, np.int16), rest=NORMAL, free=NORMAL)
LEVEL_COUNT = len(_COMMANDS)
LIFT_STEPS = np.array([0, 0, 1, 2, 2])  # by which each level lifts the band
PRIOR_RUNNING_SHARE = 0.5  # a running pump's share of its rated power, until it has been seen
