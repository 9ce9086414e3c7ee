"""From a meter's running totals to the energy between them.

A counter may reset, roll over, skip readings, stand still and then jump, or give one wild value. A total that
cannot follow the last one is held back, until the next shows whether it was a reset or a glitch. A gap is
counted at an even power, and totals that come late only move energy within it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.core.kernels import allocating_kernel, inlined, kernel
from app.core.limits import COARSEST_STEP_KWH, IMMERSION_HEATER_KW, LONGEST_COUNTED_GAP_S, OVERLOAD_FACTOR
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, SLOT_S

Counter = Any  # one record of `COUNTER`
Counters = NDArray[Any]

NOISE_KWH = 1e-6  # of floating-point totals
_LONGEST_GLITCH_S = 30 * MINUTE_S  # a strange total that stands for longer is a reset
_GAPS = 3  # kept for each counter, to be filled by a backlog
_GAP_AGEING = 8  # a gap gives way to a new one as if it shrank by an hour in this many
# Where displays of three to nine digits and binary registers start again from zero.
_ROLLOVERS_KWH = np.array([*10.0 ** np.arange(3, 10), 2**16 / 10, 2**16, 2**31 / 1000, 2**32 / 1000])

# A time is 0 until there is such a reading.
COUNTER = np.dtype(
    [
        *((f"{name}_s", "<i8") for name in ("first", "total", "doubted", "moved", "rise_from")),
        *((f"{name}_kwh", "<f8") for name in ("first", "total", "doubted", "before", "step")),
        ("gap_s", "<i8", (_GAPS, 2)),  # its ends
        ("gap_kwh", "<f8", (_GAPS, 2)),  # the totals there
        # The rest is for `metering`.
        ("counted_from_s", "<i8"),  # the roll-up holds the device's energy between these two times
        ("counted_s", "<i8"),
        ("owed_kwh", "<f8"),  # what the totals show beyond the roll-up
        ("balanced_s", "<i8"),  # when the two were last compared
        ("powered_s", "<i8"),  # when the device last sent a power
        ("alone_s", "<i8"),  # how much of such power has come since the last total
        ("mean_kw", "<f8"),
        ("pending_s", "<i8"),  # since then, this energy has yet to be given as a power
        ("pending_kwh", "<f8"),
        ("steady_kw", "<f8"),  # its power while it runs
    ]
)

# What an entry says of its span. NEW: it follows the last one, and its energy is NaN if a reset hides it.
# EXTRA: it had this much more than the totals first showed. MOVED: the same, by a total that came late.
# FOUND: its energy was unknown until a total came late.
NEW, EXTRA, MOVED, FOUND = range(4)
ENTRY = np.dtype([*((name, "<i8") for name in ("row", "kind", "from_s", "to_s")), ("energy_kwh", "<f8")])
_MOST_ENTRIES = 4  # of one row


class _Journal(NamedTuple):
    entries: NDArray[Any]
    place: Ints  # the next free entry, and the row at hand


def new_counters(count: int) -> Counters:
    return np.zeros(count, COUNTER)


def follow(
    counters: Counters, rated_kw: Floats, device: Ints, time_s: Ints, total_kwh: Floats
) -> NDArray[Any]:
    """Take in totals, each device's in time order, and return entries in the order of their rows."""
    rows = np.flatnonzero(~np.isnan(total_kwh))
    journal = _Journal(np.empty(_MOST_ENTRIES * len(rows), ENTRY), np.zeros(2, np.int64))
    _follow(counters, rated_kw, rows, device, time_s, total_kwh, journal)
    return journal.entries[: journal.place[0]]


def power_kw(rated_kw: Floats, device: Ints, time_s: Ints, total_kwh: Floats) -> Floats:
    """Return the power since each total's predecessor, or NaN. All arrays are by device and time."""
    is_first = np.diff(device, prepend=-1) != 0
    own = np.cumsum(is_first) - 1
    entries = follow(new_counters(int(is_first.sum())), rated_kw[is_first], own, time_s, total_kwh)
    return np.where(np.isnan(total_kwh), np.nan, _spread_kw(entries, own, time_s).clip(0).round(6))


@allocating_kernel
def _spread_kw(entries: NDArray[Any], device: Ints, time_s: Ints) -> Floats:
    spread_kw = np.full(len(device), np.nan)
    for entry in entries:
        row, mean_kw = entry.row, entry.energy_kwh * HOUR_S / (entry.to_s - entry.from_s)
        while row >= 0 and device[row] == device[entry.row] and time_s[row] > entry.from_s:
            if time_s[row] <= entry.to_s:
                spread_kw[row] = mean_kw + (spread_kw[row] if entry.kind == EXTRA else 0.0)
            row -= 1
    return spread_kw


@kernel
def _follow(
    counters: Counters,
    rated_kw: Floats,
    rows: Ints,
    device: Ints,
    times_s: Ints,
    totals_kwh: Floats,
    journal: _Journal,
) -> None:
    for row in rows:
        counter, time_s, total_kwh = counters[device[row]], times_s[row], totals_kwh[row]
        journal.place[1] = row
        if counter.total_s == 0:
            counter.first_s, counter.first_kwh, counter.step_kwh = time_s, total_kwh, COARSEST_STEP_KWH
            _restart(counter, time_s, total_kwh)
        elif time_s > counter.total_s:
            _take_newest(counter, rated_kw[device[row]], time_s, total_kwh, journal)
        elif time_s < counter.first_s:
            gap = time_s, counter.first_s, total_kwh, counter.first_kwh
            _note(journal, FOUND, time_s, counter.first_s, _across_kwh(rated_kw[device[row]], gap))
            _keep_gap(counter, gap)
            counter.first_s, counter.first_kwh = time_s, total_kwh
        else:
            _take_late(counter, rated_kw[device[row]], time_s, total_kwh, journal)


@kernel
def _take_newest(counter: Counter, rated_kw: float, time_s: int, total_kwh: float, journal: _Journal) -> None:
    follows = _can_follow(counter, rated_kw, time_s, total_kwh)
    if 0 < counter.doubted_s < time_s and not follows:
        held_s, risen_kwh = time_s - counter.doubted_s, total_kwh - counter.doubted_kwh
        if abs(risen_kwh) < NOISE_KWH and held_s < _LONGEST_GLITCH_S:
            return
        if _is_possible(rated_kw, held_s, risen_kwh):
            _take_reset(counter, rated_kw, journal)
            follows = True
    if not follows:
        counter.doubted_s, counter.doubted_kwh = time_s, total_kwh
        return
    risen_kwh, from_s = total_kwh - counter.total_kwh, counter.total_s
    own_kwh = max(risen_kwh, 0.0)
    if risen_kwh < -NOISE_KWH:  # the last rise was a glitch, small enough to pass
        _note(journal, EXTRA, counter.rise_from_s, counter.moved_s, risen_kwh)
    elif risen_kwh > NOISE_KWH:
        counter.rise_from_s = from_s
        if risen_kwh > OVERLOAD_FACTOR * rated_kw * (time_s - from_s) / HOUR_S + COARSEST_STEP_KWH:
            # More than the period can hold: the counter stood still while the device ran.
            counter.rise_from_s = max(counter.moved_s, min(time_s - DAY_S, from_s))
            own_kwh *= (time_s - from_s) / (time_s - counter.rise_from_s)
            _note(journal, EXTRA, counter.rise_from_s, from_s, risen_kwh - own_kwh)
        counter.before_kwh, counter.moved_s = counter.total_kwh, time_s
        counter.step_kwh = min(counter.step_kwh, risen_kwh)
    _note(journal, NEW, from_s, time_s, own_kwh)
    if time_s - from_s > SLOT_S + MINUTE_S:
        _keep_gap(counter, (from_s, time_s, total_kwh - own_kwh, total_kwh))
    counter.total_s, counter.total_kwh = time_s, total_kwh
    if counter.doubted_s <= time_s:
        counter.doubted_s = 0


@inlined
def _can_follow(counter: Counter, rated_kw: float, time_s: int, total_kwh: float) -> bool:
    risen_kwh = total_kwh - counter.total_kwh
    if time_s - counter.total_s > LONGEST_COUNTED_GAP_S:
        return False
    if risen_kwh < -NOISE_KWH:
        return bool(total_kwh >= max(counter.before_kwh, counter.total_kwh / 2))
    stood_s = min(time_s - counter.moved_s, DAY_S)
    has_caught_up = risen_kwh <= OVERLOAD_FACTOR * rated_kw * stood_s / HOUR_S
    return has_caught_up or _is_possible(rated_kw, time_s - counter.total_s, risen_kwh)


@inlined
def _take_reset(counter: Counter, rated_kw: float, journal: _Journal) -> None:
    gap = counter.total_s, counter.doubted_s, counter.total_kwh, counter.doubted_kwh
    _note(journal, NEW, counter.total_s, counter.doubted_s, _across_kwh(rated_kw, gap))
    if counter.doubted_s - counter.total_s > SLOT_S + MINUTE_S:
        _keep_gap(counter, gap)
    _restart(counter, counter.doubted_s, counter.doubted_kwh)


@inlined
def _restart(counter: Counter, time_s: int, total_kwh: float) -> None:
    counter.total_s = counter.moved_s = counter.rise_from_s = time_s
    counter.total_kwh = counter.before_kwh = total_kwh
    counter.doubted_s = 0


@kernel
def _take_late(counter: Counter, rated_kw: float, time_s: int, total_kwh: float, journal: _Journal) -> None:
    """Split the gap that the total lies in. Outside the gaps that are kept, its energy stays where it is."""
    for place in range(_GAPS):
        from_s, to_s = counter.gap_s[place, 0], counter.gap_s[place, 1]
        if not from_s < time_s < to_s:
            continue
        from_kwh, to_kwh = counter.gap_kwh[place, 0], counter.gap_kwh[place, 1]
        earlier, later = (from_s, time_s, from_kwh, total_kwh), (time_s, to_s, total_kwh, to_kwh)
        if _is_possible(rated_kw, to_s - from_s, to_kwh - from_kwh):
            fits = from_kwh <= total_kwh <= to_kwh
        else:
            fits = _is_possible(rated_kw, time_s - from_s, total_kwh - from_kwh)
            fits |= _is_possible(rated_kw, to_s - time_s, to_kwh - total_kwh)
        if not fits:
            return
        counted_kwh = _across_kwh(rated_kw, (from_s, to_s, from_kwh, to_kwh))
        parts_kwh = _across_kwh(rated_kw, earlier), _across_kwh(rated_kw, later)
        if not np.isnan(counted_kwh):
            if np.isnan(parts_kwh[0] + parts_kwh[1]):
                return
            _note(journal, MOVED, from_s, to_s, -counted_kwh)
        kind = FOUND if np.isnan(counted_kwh) else MOVED
        _note(journal, kind, from_s, time_s, parts_kwh[0])
        _note(journal, kind, time_s, to_s, parts_kwh[1])
        counter.gap_s[place, 0] = counter.gap_s[place, 1] = 0
        _keep_gap(counter, earlier)
        _keep_gap(counter, later)
        return


@inlined
def _is_possible(rated_kw: float, span_s: int, energy_kwh: float) -> bool:
    most_kwh = (OVERLOAD_FACTOR * rated_kw + IMMERSION_HEATER_KW) * span_s / HOUR_S + COARSEST_STEP_KWH
    return span_s <= LONGEST_COUNTED_GAP_S and -NOISE_KWH <= energy_kwh <= most_kwh


@kernel
def _across_kwh(rated_kw: float, gap: tuple[int, int, float, float]) -> float:
    """Return the energy between two totals that may have a rollover or a reset to zero between, or NaN."""
    from_s, to_s, from_kwh, to_kwh = gap
    if _is_possible(rated_kw, to_s - from_s, to_kwh - from_kwh):
        return max(to_kwh - from_kwh, 0.0)
    most_kwh = OVERLOAD_FACTOR * rated_kw * (to_s - from_s) / HOUR_S + COARSEST_STEP_KWH
    if to_kwh > min(from_kwh, most_kwh) or to_s - from_s > LONGEST_COUNTED_GAP_S:
        return np.nan
    for top_kwh in _ROLLOVERS_KWH:
        if 0 <= top_kwh - from_kwh <= min(most_kwh - to_kwh, top_kwh / 10):
            return float(top_kwh - from_kwh + to_kwh)
    return to_kwh


@kernel
def _keep_gap(counter: Counter, gap: tuple[int, int, float, float]) -> None:
    """Keep the longest and newest gaps."""
    ends_s, weakest = counter.gap_s, 0
    for place in range(1, _GAPS):
        if _worth_s(ends_s[place, 0], ends_s[place, 1]) < _worth_s(ends_s[weakest, 0], ends_s[weakest, 1]):
            weakest = place
    if _worth_s(ends_s[weakest, 0], ends_s[weakest, 1]) < _worth_s(gap[0], gap[1]):
        counter.gap_s[weakest, 0], counter.gap_s[weakest, 1] = gap[0], gap[1]
        counter.gap_kwh[weakest, 0], counter.gap_kwh[weakest, 1] = gap[2], gap[3]


@inlined
def _worth_s(from_s: int, to_s: int) -> int:
    return to_s - from_s + to_s // _GAP_AGEING


@inlined
def _note(journal: _Journal, kind: int, from_s: int, to_s: int, energy_kwh: float) -> None:
    if to_s > from_s and (kind == NEW or not np.isnan(energy_kwh)):
        entry = journal.entries[journal.place[0]]
        entry.row, entry.kind, entry.energy_kwh = journal.place[1], kind, energy_kwh
        entry.from_s, entry.to_s = from_s, to_s
        journal.place[0] += 1
