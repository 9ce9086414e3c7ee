"""A device's energy from its counter, counted once, whether or not it also sends power.

Power is counted as it comes, and each total then corrects it to within one of the counter's steps. Without
power, the totals give the energy, and a power with their steps smoothed out.
"""

from typing import Any, NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.kernels import inlined, kernel
from app.core.rollup import Channel
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.dispatch.counters import EXTRA, FOUND, NEW, NOISE_KWH, Counter
from app.dispatch.latest import LONGEST_PERIOD_S

ABANDONED_S = DAY_S + HOUR_S  # after this much power with no total, the counter is taken to be gone
_FINE_STEPS = 3  # a period tells running from idle if the rated power would make this many steps in it
_STANDBY_SHARE = 0.01  # of the rated power
_STEADY_GAIN = 0.15
_MEAN_OVER_S = 6 * HOUR_S
_LONGEST_GUESS_S = 6 * HOUR_S  # of a hole in the power that is filled with the device's mean


class Sums(NamedTuple):
    """Rows of the roll-up that are being filled."""

    start_s: int
    rows: Floats


@inlined
def overlap_h(quarter_s: int, start_s: int, end_s: int) -> float:
    return (min(end_s, quarter_s + QUARTER_S) - max(start_s, quarter_s)) / HOUR_S


@inlined
def add_power(sums: Sums, start_s: int, end_s: int, power_kw: float, rated_kw: float) -> None:
    """With `rated_kw` 0, the energy is added to a span that is reported already."""
    for quarter in range(max(start_s - sums.start_s, 0) // QUARTER_S, len(sums.rows)):
        hours = overlap_h(sums.start_s + quarter * QUARTER_S, start_s, end_s)
        if hours <= 0:
            break
        sums.rows[quarter, Channel.ENERGY_KWH.value] += hours * power_kw
        sums.rows[quarter, Channel.REPORTED_KWH.value] += hours * rated_kw


@inlined
def _add_energy(sums: Sums, start_s: int, end_s: int, energy_kwh: float, rated_kw: float) -> None:
    if end_s > start_s:
        add_power(sums, start_s, end_s, energy_kwh * HOUR_S / (end_s - start_s), rated_kw)


@inlined
def is_counting(counter: Counter) -> bool:
    return bool(counter.counted_from_s > 0 and counter.alone_s < ABANDONED_S)


@kernel
def begin(counter: Counter, time_s: int, power_s: int, power_kw: float, rated_kw: float) -> None:
    """Start counting at a total, unless the power is so far ahead of it that the two cannot be matched."""
    if power_s - time_s <= QUARTER_S:
        counter.counted_from_s = counter.counted_from_s or time_s
        counter.counted_s = counter.balanced_s = max(time_s, power_s)
        counter.owed_kwh = -power_kw * (power_s - time_s) / HOUR_S if power_s > time_s else 0.0
        counter.powered_s, counter.alone_s, counter.steady_kw = power_s, 0, rated_kw
        counter.mean_kw = power_kw if power_s else 0.0
        counter.pending_s, counter.pending_kwh = time_s, 0.0


@kernel
def count_power(
    counter: Counter, sums: Sums, span_s: tuple[int, int], power_kw: float, rated_kw: float, has_total: bool
) -> None:
    """Count the power of a device with a counter. Holes are filled, since the next total has their energy."""
    start_s, end_s = span_s
    counter.powered_s = max(counter.powered_s, end_s)
    if start_s < counter.counted_from_s and end_s <= counter.counted_s:
        add_power(sums, start_s, min(end_s, counter.counted_from_s), power_kw, rated_kw)
    if end_s <= counter.counted_s or (has_total and start_s > counter.counted_s):
        return
    if start_s - counter.counted_s > _LONGEST_GUESS_S:  # wait for the counter, but only for an hour
        counter.alone_s = max(counter.alone_s, ABANDONED_S - LONGEST_PERIOD_S) + end_s - start_s
        return
    start_s = max(start_s, counter.counted_s)
    hole_kw = power_kw if start_s - counter.counted_s <= QUARTER_S else counter.mean_kw
    add_power(sums, counter.counted_s, start_s, hole_kw, rated_kw)
    add_power(sums, start_s, end_s, power_kw, rated_kw)
    counter.owed_kwh -= (hole_kw * (start_s - counter.counted_s) + power_kw * (end_s - start_s)) / HOUR_S
    counter.mean_kw += (power_kw - counter.mean_kw) * (end_s - start_s) / _MEAN_OVER_S
    counter.counted_s = end_s
    counter.alone_s += end_s - start_s


@kernel
def count_entry(counter: Counter, sums: Sums, entry: Any, power_kw: float, rated_kw: float) -> None:
    """Count what the totals say of a span. `power_kw` is the device's latest."""
    from_s, to_s, energy_kwh = entry.from_s, entry.to_s, entry.energy_kwh
    has_power = counter.powered_s > min(from_s, counter.balanced_s)
    if entry.kind == FOUND:
        if counter.powered_s == 0:
            _add_energy(sums, from_s, to_s, energy_kwh, rated_kw)
            counter.counted_from_s = min(counter.counted_from_s, from_s)
    elif entry.kind == EXTRA and has_power:
        counter.owed_kwh += energy_kwh
    elif entry.kind != NEW:
        if from_s >= counter.counted_from_s:
            _add_energy(sums, from_s, to_s, energy_kwh, 0.0)
    elif np.isnan(energy_kwh):
        counter.counted_s = max(counter.counted_s, to_s)
        counter.balanced_s, counter.owed_kwh, counter.alone_s = counter.counted_s, 0.0, 0
        if counter.counted_s > to_s:
            counter.owed_kwh = -power_kw * (counter.counted_s - to_s) / HOUR_S
    else:
        counter.owed_kwh += energy_kwh
        counter.alone_s = 0
        if to_s > counter.counted_s:
            # It gets what the power before it leaves over, as far as it could have drawn that.
            rest_kwh = max(counter.owed_kwh, 0.0)
            if counter.counted_s > from_s:
                rest_kwh = min(rest_kwh, max(power_kw, rated_kw) * (to_s - counter.counted_s) / HOUR_S)
            _add_energy(sums, counter.counted_s, to_s, rest_kwh, rated_kw)
            counter.owed_kwh, counter.counted_s = counter.owed_kwh - rest_kwh, to_s
        # A counter that stands still may be about to jump, so only one that moves corrects the power.
        if not has_power or (energy_kwh > NOISE_KWH and counter.counted_s - to_s <= QUARTER_S):
            error_kwh = counter.owed_kwh
            if counter.counted_s > to_s:
                error_kwh += power_kw * (counter.counted_s - to_s) / HOUR_S
            if abs(error_kwh) > counter.step_kwh * has_power + NOISE_KWH and to_s > counter.balanced_s:
                _add_energy(sums, counter.balanced_s, to_s, error_kwh, 0.0)
                counter.owed_kwh -= error_kwh
            counter.balanced_s = max(counter.balanced_s, to_s)


@inlined
def gives_power(counter: Counter, time_s: int) -> bool:
    """Tell whether the totals must stand in for power that the device does not send."""
    return bool(time_s - counter.powered_s > LONGEST_PERIOD_S)


@kernel
def smoothed_kw(counter: Counter, span_s: int, last_kw: float, rated_kw: float) -> float:
    """Return the power since the last one, or NaN while the counter's steps are too coarse for that span.

    The true total lies within half a step of the counter's. So take the power that is most like a steady
    run, or standby, and keep the difference for the next period.
    """
    span_h, slack_kwh = span_s / HOUR_S, counter.step_kwh / 2
    if rated_kw * span_h < _FINE_STEPS * counter.step_kwh and span_s < HOUR_S:
        return np.nan
    ran = last_kw > counter.steady_kw / 2
    runs = counter.pending_kwh + (slack_kwh if ran else -slack_kwh) > counter.steady_kw * span_h / 2
    likely_kwh = (counter.steady_kw if runs else _STANDBY_SHARE * rated_kw) * span_h
    energy_kwh = max(min(likely_kwh, counter.pending_kwh + slack_kwh), counter.pending_kwh - slack_kwh, 0.0)
    counter.pending_kwh -= energy_kwh
    if energy_kwh > 2 * counter.step_kwh and last_kw * span_h > 2 * counter.step_kwh:
        counter.steady_kw += _STEADY_GAIN * (energy_kwh / span_h - counter.steady_kw)
    return float(energy_kwh / span_h)
