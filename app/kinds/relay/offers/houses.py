"""What is known of each house now, and random draws of what it may really be like."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.devices import Devices
from app.core.timegrid import QUARTER_H
from app.kinds.relay.schedule_tracking import RECENT_H
from app.learning.house.model import HouseModels, Parameters, cop, discretise
from app.planning.flexoffers.strategies import Variants

# An on/off pump behind a locked relay holds a house's mean this far inside its band, as a share of the band.
_LOW_MARGIN, _HIGH_MARGIN = 0.07, 0.05
# Standard deviations of what the fit leaves out. These and the margins were tuned on the simulated fleet.
_MARGIN_SPREAD = 0.02  # of the band
_HOT_WATER_SPREAD = 0.2  # a day's use
_MAX_POWER_SPREAD = 0.15
_LEAD_SPREAD = 0.15  # its share of the pool's planned power before the offer starts
_START_SPREAD_K = 0.1


@dataclass(frozen=True)
class Houses:
    """Houses with a fitted model and fresh telemetry."""

    models: HouseModels
    devices: Devices
    indoor_c: Floats
    recent_c: Floats  # running means over each of `RECENT_H`
    recent_kw: Floats
    running_kw: Floats
    lead_share: Floats

    def __len__(self) -> int:
        return len(self.indoor_c)

    def take(self, rows: Ints) -> "Houses":
        columns = self.indoor_c, self.recent_c, self.recent_kw, self.running_kw, self.lead_share
        return Houses(self.models.take(rows), self.devices.take(rows), *(column[rows] for column in columns))


def draw_variants(rng: np.random.Generator, houses: Houses, draws: int, outdoor_c: float) -> Variants:
    """Draw each house's parameters from its fit's uncertainty, and its state from its recent readings."""
    each = houses.take(np.repeat(np.arange(len(houses)), draws))
    devices, count, parameters = each.devices, len(each), each.models.draw(rng)

    def around_1(spread: float) -> Floats:
        return rng.gamma(spread**-2, spread**2, count)

    step = discretise(parameters, each.models.noise_k_sqrt_h, QUARTER_H)
    variances_k2, axes = np.linalg.eigh(step.noise_k2)
    band_k = devices.max_c - devices.min_c
    variants = Variants(
        transition=step.transition,
        response=step.response,
        shock_k=axes * np.sqrt(variances_k2.clip(0))[:, None, :],
        start_c=_state_c(each, parameters, outdoor_c) + rng.normal(0.0, _START_SPREAD_K, (count, 1)),
        low_c=devices.min_c + band_k * rng.normal(_LOW_MARGIN, _MARGIN_SPREAD, count),
        target_c=devices.target_c,
        high_c=devices.max_c - band_k * rng.normal(_HIGH_MARGIN, _MARGIN_SPREAD, count),
        most_kw=each.running_kw,
        rated_kw=devices.rated_kw,
        max_power_kw=devices.rated_kw * around_1(_MAX_POWER_SPREAD),
        hot_water_kw=each.models.hot_water_kw * around_1(_HOT_WATER_SPREAD),
        lead_share=each.lead_share * around_1(_LEAD_SPREAD),
    )
    return Variants(
        *(np.ascontiguousarray(array, float).reshape(-1, draws, *array.shape[1:]) for array in variants)
    )


def _state_c(houses: Houses, p: Parameters, outdoor_c: float) -> Floats:
    """Estimate the temperatures. The envelope and the heater lag their inputs, so running means give them."""
    envelope_kw_k = (p.indoor_envelope_kw_k + p.envelope_outdoor_kw_k).clip(1e-9)
    felt_c = _mean_over(houses.recent_c, p.envelope_kwh_k / envelope_kw_k)
    envelope_c = felt_c + (outdoor_c - felt_c) * p.envelope_outdoor_kw_k / envelope_kw_k
    heater_kw_k = np.where(p.heater_kwh_k > 0, p.heater_indoor_kw_k, np.inf)
    heating_kw = _mean_over(houses.recent_kw, p.heater_kwh_k / heater_kw_k) - houses.models.hot_water_kw
    heater_c = houses.indoor_c + heating_kw * cop(np.array(outdoor_c)) / heater_kw_k
    return np.column_stack([houses.indoor_c, envelope_c, heater_c])


def _mean_over(recent: Floats, time_constant_h: Floats) -> Floats:
    place = np.interp(np.log(time_constant_h.clip(1e-3)), np.log(RECENT_H), np.arange(len(RECENT_H)))
    return (recent * (1 - np.abs(place[:, None] - np.arange(len(RECENT_H)))).clip(0)).sum(axis=1)
