"""The roll-up's further columns in a pool of water heaters. Stored rows are positional."""

from enum import IntEnum

from app.core.rollup import Channel


class HeaterChannel(IntEnum):
    """The further columns of a pool of water heaters."""

    FREE_KWH = 8  # used by those that have long been on their own thermostats
    USUAL_KWH = 9  # what the same heaters use on average in that time
    STORED_KWH_H = 10  # the estimated charge of all, above their floors, times time
    SIZE_KWH_H = 11


HEATER_CHANNELS = len(Channel) + len(HeaterChannel)
