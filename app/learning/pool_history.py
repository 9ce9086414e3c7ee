"""The roll-up and the weather as the mean house's record, a quarter-hour a value."""

from dataclasses import dataclass, fields

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.rollup import Channel, ratio
from app.core.timegrid import QUARTER_H

_QUARTERS_PER_DAY = 96
NO_WEATHER_C = 5.0  # a day in the heating season


@dataclass(frozen=True)
class Conditions:
    """What drives the houses besides their pumps. No value is unknown."""

    outdoor_c: Floats
    solar_kw_m2: Floats
    hour: Ints  # of the local day

    def cut(self, quarters: slice) -> "Conditions":
        return Conditions(self.outdoor_c[quarters], self.solar_kw_m2[quarters], self.hour[quarters])


@dataclass(frozen=True)
class PoolHistory:
    """NaN where too few devices reported."""

    indoor_k: Floats  # above the comfort target
    power_kw: Floats
    hot_water_kw: Floats  # the part of it that is seen to heat tanks
    forced_kw: Floats  # the part that the dispatcher could not block
    released_share: Floats

    @property
    def heating_kw(self) -> Floats:
        return self.power_kw - self.hot_water_kw

    def cut(self, quarters: slice) -> "PoolHistory":
        return PoolHistory(*(getattr(self, column.name)[quarters] for column in fields(self)))


def pool_history(sums: Floats, mean_rated_kw: float) -> PoolHistory:
    reported_kwh, expected_kwh = sums[:, Channel.REPORTED_KWH], sums[:, Channel.EXPECTED_KWH]
    reported_kwh = np.where(reported_kwh >= 0.5 * expected_kwh, reported_kwh, 0.0)
    indoor_h = np.where(reported_kwh > 0, sums[:, Channel.INDOOR_H], 0.0)
    indoor_h[indoor_h < 0.01 * QUARTER_H] = 0.0
    return PoolHistory(
        indoor_k=ratio(sums[:, Channel.INDOOR_KH], indoor_h),
        power_kw=mean_rated_kw * ratio(sums[:, Channel.ENERGY_KWH], reported_kwh),
        hot_water_kw=mean_rated_kw * ratio(sums[:, Channel.TANK_KWH], reported_kwh),
        forced_kw=mean_rated_kw * ratio(sums[:, Channel.FORCED_KWH], reported_kwh),
        released_share=ratio(sums[:, Channel.RELEASED_KWH], expected_kwh),
    )


def fill_from_days_before(values: Floats, default: float) -> Floats:
    """Fill each unknown quarter-hour from the same time on the latest known day, else from its neighbours."""
    if not np.isnan(values).any():
        return values
    filled = values.copy()
    for start in range(_QUARTERS_PER_DAY, len(filled), _QUARTERS_PER_DAY):
        day = filled[start : start + _QUARTERS_PER_DAY]
        np.copyto(day, filled[start - _QUARTERS_PER_DAY :][: len(day)], where=np.isnan(day))
    return interpolate(filled, default)


def interpolate(values: Floats, default: float) -> Floats:
    known = np.flatnonzero(~np.isnan(values))
    if len(known) == 0:
        return np.full(len(values), default)
    return np.interp(np.arange(len(values)), known, values[known])
