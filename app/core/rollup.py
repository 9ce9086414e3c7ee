"""A pool's history as sums a quarter-hour, so that nothing but an export reads raw measurements."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from app.core.arrays import Floats
from app.core.series import cut_window
from app.core.timegrid import DAY_S, QUARTER_H, QUARTER_S

EXPECTED_FOR_S = DAY_S  # a device that is silent for longer is taken to be gone


class Channel(IntEnum):
    """The roll-up's columns. Stored rows are positional: never reorder or add one.

    "Rated energy" is rated power times time, summed over devices. A kind may have more columns after these.
    """

    ENERGY_KWH = 0  # what the readings add up to
    REPORTED_KWH = 1  # rated energy of the periods that the readings cover
    EXPECTED_KWH = 2  # rated energy of the devices that should have reported
    INDOOR_H = 3  # device-hours with an indoor temperature
    INDOOR_KH = 4  # their kelvin-hours above the comfort target
    RELEASED_KWH = 5  # rated energy of the released devices
    FORCED_KWH = 6  # energy of the devices that could not be blocked
    TANK_KWH = 7  # energy of the periods in which a tank's temperature rose


@dataclass(frozen=True)
class Rollup:
    """One row of sums a quarter-hour from `start_s`. Late readings are simply added."""

    start_s: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((0, len(Channel))))

    @property
    def end_s(self) -> int:
        return self.start_s + len(self.sums) * QUARTER_S

    def window(self, start_s: int, end_s: int, channels: int = 0) -> Floats:
        """Return the sums between two times, with empty columns added up to `channels`."""
        sums = cut_window(self.sums, self.start_s, start_s, end_s, 0.0)
        missing = channels - sums.shape[1]
        return np.hstack([sums, np.zeros((len(sums), missing))]) if missing > 0 else sums

    def plus(self, other: "Rollup") -> "Rollup":
        if len(self.sums) == 0 or len(other.sums) == 0:
            return self if len(self.sums) else other
        start_s, end_s = min(self.start_s, other.start_s), max(self.end_s, other.end_s)
        span = start_s, end_s, max(self.sums.shape[1], other.sums.shape[1])
        return Rollup(start_s, self.window(*span) + other.window(*span))

    def measured_kw(self, start_s: int, end_s: int) -> Floats:
        """Return the pool's mean power in each quarter-hour; NaN where nothing was reported.

        A missing reading counts as drawing the same share of its rated power as those that came.
        """
        sums = self.window(start_s, end_s)
        reported_kwh = sums[:, Channel.REPORTED_KWH]
        share = ratio(sums[:, Channel.ENERGY_KWH], reported_kwh)
        return share * np.maximum(reported_kwh, sums[:, Channel.EXPECTED_KWH]) / QUARTER_H


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide two sums; NaN where nothing was counted."""
    return np.divide(numerator, denominator, out=np.full(numerator.shape, np.nan), where=denominator > 0)
