"""The roll-up's further columns in an SG-Ready pool. Stored rows are positional."""

from enum import IntEnum

from app.core.rollup import Channel


class SgReadyChannel(IntEnum):
    """The extra columns of an SG-Ready pool. Stored heat counts as the electricity that made it."""

    HELD_BACK_KWH = 8  # the energy that blocked devices would still have drawn
    FIRST_SIGNAL_KWH = 9  # drawn under "on", or in a run that it started
    SECOND_SIGNAL_KWH = 10
    WASTED_KWH = 11  # what backup heaters drew beyond a heat pump's need for the same heat
    SHORT_KWH = 12  # what dispatch asked for and no signal could make the pool draw
    RUNNING_KWH = 13  # what the devices would have used had all been running


SG_READY_CHANNELS = len(Channel) + len(SgReadyChannel)
