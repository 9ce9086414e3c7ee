"""What of a record can be trusted: spikes and stuck stretches are dropped, and short gaps are bridged."""

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.timegrid import HOUR_S
from app.learning.house.kalman import Observed
from app.learning.house.model import HouseSeries, Status

LEAST_HOURS, LEAST_READINGS = 36.0, 30
STUCK_H = 12.0  # a thermostat can hold a coarse sensor on one value for a night, but hardly longer
_SPIKE_K = 2.0
# A thermometer with coarser steps than this may rest for days in a house that is heated evenly.
_COARSE_K, _COARSE_STUCK_H = 0.2, 72.0
_SLOWEST_HOUSE_H = 100.0  # a time constant that few houses exceed, so that the swing is not overstated
_LONGEST_SILENCE_H = 12.0  # of a healthy thermometer that reports on change
_BRIDGED_HEAT_H, _BRIDGED_WEATHER_H = 0.5, 6.0


def screen(series: HouseSeries) -> tuple[Observed, Ints, Floats]:
    """Return what the filter reads, whether each house is worth fitting, and its hours of usable data."""
    step_h = series.step_s / HOUR_S
    stuck = is_frozen(series)
    indoor_c = np.where(stuck | _is_spike(series.indoor_c), np.nan, series.indoor_c)
    outdoor_c = np.where(is_stuck(series.outdoor_c, step_h / 4), np.nan, series.outdoor_c)
    outdoor_c = np.where(np.isnan(outdoor_c).all(axis=1, keepdims=True), series.outdoor_c, outdoor_c)
    outdoor_c = bridged(np.where(_is_spike(outdoor_c / 5), np.nan, outdoor_c), _BRIDGED_WEATHER_H / step_h)
    heat_kw = np.where(np.isnan(outdoor_c), np.nan, bridged(series.heat_kw, max(_BRIDGED_HEAT_H / step_h, 1)))
    solar_w_m2 = np.nan_to_num(bridged(series.solar_w_m2, _BRIDGED_WEATHER_H / step_h)).clip(0.0)
    inputs = np.stack([heat_kw, outdoor_c, solar_w_m2, np.ones_like(heat_kw)], axis=2)

    usable = ~np.isnan(indoor_c + heat_kw)
    hours = (covered(usable, step_h) & ~np.isnan(heat_kw) & ~stuck).sum(axis=1) * step_h
    is_short = (hours < LEAST_HOURS) | (usable.sum(axis=1) < LEAST_READINGS)
    status = np.select(
        [is_short & (stuck.sum(axis=1) > usable.sum(axis=1)), is_short, ~(heat_kw > 0).any(axis=1)],
        [Status.STUCK_SENSOR, Status.TOO_LITTLE_DATA, Status.NO_HEATING],
        Status.IDENTIFIED,
    )
    return Observed(np.ascontiguousarray(indoor_c), np.ascontiguousarray(inputs)), status, hours


def is_frozen(series: HouseSeries) -> Bools:
    """Tell which indoor readings stand still when the room cannot have.

    A coarse thermometer is frozen only if the heating and the weather must have moved it by two steps.
    """
    step_h = series.step_s / HOUR_S
    stuck = is_stuck(series.indoor_c, step_h)
    if series.resolution_k is None or not (stuck & (series.resolution_k > _COARSE_K)[:, None]).any():
        return stuck
    resolution_k = series.resolution_k[:, None]
    is_proven = (resolution_k <= _COARSE_K) | (_least_swing_k(series) > 2 * resolution_k)
    return stuck & (is_proven | is_stuck(series.indoor_c, step_h * STUCK_H / _COARSE_STUCK_H))


def frozen_steps(series: HouseSeries) -> Bools:
    """Tell the steps of the frozen stretches, with those between their readings."""
    is_read, frozen = ~np.isnan(series.indoor_c), is_frozen(series)
    follows_frozen = np.take_along_axis(frozen, _known_before(is_read).clip(0), axis=1)
    return follows_frozen & covered(frozen, series.step_s / HOUR_S)


def _least_swing_k(series: HouseSeries) -> Floats:
    """Return for each stretch of one value how far a slow house would have swung in it.

    If the room really stood still, its heat matched its loss over the stretch. Any surplus along the way
    warms it by (surplus / heat loss) / time constant.
    """
    run = _runs(series.indoor_c).ravel()
    held_c = np.take_along_axis(series.indoor_c, _known_before(~np.isnan(series.indoor_c)).clip(0), axis=1)
    heat_kw, rise_k = series.heat_kw.ravel(), (held_c - series.outdoor_c).ravel()
    heat_kw, rise_k = (np.where(np.isnan(heat_kw + rise_k), 0.0, each) for each in (heat_kw, rise_k))
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    total_kw, total_k = (np.add.reduceat(each, starts)[run] for each in (heat_kw, rise_k))
    even_k = total_k / np.diff(starts, append=len(run))[run]  # with no heating, gains cover the mean loss
    surplus_k = np.where(total_kw > 0, heat_kw * total_k / total_kw.clip(1e-9), even_k) - rise_k
    course_k = np.cumsum(surplus_k) * series.step_s / HOUR_S / _SLOWEST_HOUSE_H
    swing_k = np.maximum.reduceat(course_k, starts) - np.minimum.reduceat(course_k, starts)
    return swing_k[run].reshape(series.indoor_c.shape)


def _runs(values: Floats) -> Ints:
    """Number the stretches of one value from 0, through all houses. A gap belongs to the one before it."""
    known = ~np.isnan(values)
    held = np.take_along_axis(values, _known_before(known).clip(0), axis=1)
    changes = known & (np.diff(held, axis=1, prepend=np.nan) != 0)
    changes[:, :1] = True
    return np.cumsum(changes, axis=None).reshape(values.shape) - 1


def is_stuck(values: Floats, step_h: float) -> Bools:
    """Tell which readings belong to a stretch of one value that lasts `STUCK_H` or more."""
    known, run = ~np.isnan(values), _runs(values)
    readings = np.bincount(run[known], minlength=run.max(initial=0) + 1)[run]
    # Where the sensor is read less often than each step, a reading stands for several.
    spacing = np.minimum(values.shape[1] / known.sum(axis=1, keepdims=True).clip(1), max(1 / step_h, 1))
    return known & (readings * spacing * step_h >= STUCK_H) & (readings >= 6)


def bridged(values: Floats, longest_steps: float) -> Floats:
    """Return the values with a straight line through each gap of up to so many steps."""
    known, steps = ~np.isnan(values), values.shape[1]
    before, after = _known_before(known), _known_after(known)
    first, last = (np.take_along_axis(values, at.clip(0, steps - 1), axis=1) for at in (before, after))
    line = first + (last - first) * (np.arange(steps) - before) / np.maximum(after - before, 1)
    return np.where(after - before - 1 <= longest_steps, line, np.nan)


def _known_before(known: Bools) -> Ints:
    """Return for each step the last known one up to it, or -1."""
    return np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), -1), axis=1)


def _known_after(known: Bools) -> Ints:
    return known.shape[1] - 1 - _known_before(known[:, ::-1])[:, ::-1]


def covered(is_read: Bools, step_h: float) -> Bools:
    """Tell the steps that have a reading, or lie between two that a healthy thermometer could have sent."""
    return ~np.isnan(bridged(np.where(is_read, 0.0, np.nan), max(_LONGEST_SILENCE_H / step_h, 1)))


def _is_spike(values: Floats) -> Bools:
    """A spike stands far from the median of the five readings around it."""
    if values.shape[1] < 5:
        return np.zeros(values.shape, bool)
    padded = np.pad(bridged(values, np.inf), ((0, 0), (2, 2)), mode="reflect")
    around = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5, axis=1), axis=2)
    typical_k = np.abs(np.diff(values, axis=1))
    typical_k = np.nansum(typical_k.clip(max=_SPIKE_K), axis=1) / (~np.isnan(typical_k)).sum(axis=1).clip(1)
    return np.abs(values - around[:, :, 2]) > np.maximum(_SPIKE_K, 6 * typical_k[:, None])
