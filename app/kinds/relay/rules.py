"""Each relay's options for the next period: whether it may switch, its expected power, and its priority."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.kernels import allocating_kernel, inlined, kernel
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S
from app.dispatch.latest import HEARD, TANK, Latest, patience_s
from app.kinds.relay import power_estimate
from app.kinds.relay.power_estimate import DEVICE_SLOTS, Estimates, case_of
from app.kinds.relay.rooms.seen import Seen
from app.kinds.relay.switching import Relays

FREE, KEEP_RELEASED, KEEP_BLOCKED, RELEASE, RELEASE_NOW = 0, 1, 2, 3, 4

# The margins and weights of this module were tuned on back-tests of the simulated fleet.
FLOOR_MARGIN = 0.05  # shares of the comfort band
_RECOVERY_MARGIN = 0.12
_TOP_MARGIN = 0.04
_LONGEST_TREND_H = 0.3
_TANK_STEP_K = 2.5


class Limits(NamedTuple):
    lock_s: int
    max_block_s: Ints
    stale_s: int
    tank_floor_c: float
    swap_share: float


class Options(NamedTuple):
    rule: Ints
    rank: Floats  # the lowest is released first
    released_case: Ints
    blocked_case: Ints
    released_kw: Floats
    blocked_kw: Floats
    full: Bools  # at the top of its band
    response: Ints  # its response class, if the pump has a model


def new_options(count: int) -> Options:
    return Options(
        np.empty(count, np.int64),
        np.empty(count),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.empty(count),
        np.empty(count),
        np.empty(count, np.bool_),
        np.full(count, power_estimate.NO_CASE),
    )


@kernel
def weigh_options(
    options: Options,
    relays: Relays,
    latest: Latest,
    rooms: Seen,
    estimates: Estimates,
    band: tuple[Floats, Floats, Floats, Floats],
    limits: Limits,
    now_s: int,
    next_s: int,
) -> None:
    # Swapping a blocked pump for a released one costs a compressor start, unless the pump was about to stop
    # anyway. A swap also locks two relays, so such free swaps are made only at the start of a quarter-hour,
    # and their locks end by the next.
    free_swaps = power_estimate.self_cycling(estimates) if next_s % QUARTER_S == 0 else 0.0
    swap_margin = 2 * limits.swap_share * (1 - 0.95 * free_swaps)
    for i in range(len(relays.blocked)):
        min_c, target_c, max_c, set_point_c = band[0][i], band[1][i], band[2][i], band[3][i]
        band_k = max_c - min_c
        blocked, age_s = relays.blocked[i], next_s - relays.switch_s[i]
        stale = _is_stale(latest, i, limits, now_s)
        # Extrapolate the room to the time when the command takes effect.
        ahead_h = min((next_s - rooms.time_s[i]) / HOUR_S, _LONGEST_TREND_H)
        indoor_c = target_c if stale else rooms.room_c[i] + rooms.trend_k_h[i] * ahead_h
        least_c = min(indoor_c, rooms.room_c[i]) - rooms.margin_k[i]
        has_tank = _has_tank(latest, i, limits, now_s)
        tank_k = latest.tank_c[i] - limits.tank_floor_c if has_tank else np.inf

        seen = power_estimate.UNSEEN
        if not stale and latest.power_from_s[i] >= relays.switch_s[i]:
            runs = latest.power_kw[i] > 0.5 * estimates.running_kw[i]
            seen = power_estimate.SEEN_RUNNING if runs else power_estimate.SEEN_IDLE

        # Need runs from 1 at the comfort floor, through 0 at the target, to -1 at the top of the band.
        half_band_k = max(target_c - min_c if indoor_c < target_c else max_c - target_c, 0.1 * band_k)
        need = (target_c - indoor_c) / half_band_k
        if tank_k < 2 * _TANK_STEP_K:
            need = max(need, 0.6 - tank_k / (2 * _TANK_STEP_K))
        options.rank[i] = -need - (0.0 if blocked else swap_margin * (1 + rooms.excess_k[i]))

        full = options.full[i] = indoor_c + 1.2 * rooms.excess_k[i] > max_c - _TOP_MARGIN * band_k
        cold = least_c < min_c + FLOOR_MARGIN * band_k
        # An unmeasured room has a narrow band left between its margins, which would cycle its pump.
        lock_s = limits.lock_s if rooms.is_measured[i] else 2 * limits.lock_s
        if stale or rooms.is_cold[i] or tank_k < -_TANK_STEP_K:
            rule = RELEASE_NOW
        elif cold or tank_k < 0 or rooms.is_unsure[i] or rooms.is_owed[i]:
            rule = RELEASE
        elif blocked:
            rule = RELEASE if age_s >= limits.max_block_s[i] else KEEP_BLOCKED if age_s < lock_s else FREE
        else:
            recovering = estimates.forced[i, now_s // SLOT_S % DEVICE_SLOTS]
            recovering = recovering and indoor_c - 1.5 * rooms.margin_k[i] < min_c + _RECOVERY_MARGIN * band_k
            rule = KEEP_RELEASED if age_s < lock_s or recovering else FREE
        if rule == FREE and full and tank_k >= 2 * _TANK_STEP_K:
            rule = KEEP_BLOCKED
        options.rule[i] = rule

        room = power_estimate.ROOM_COLD if cold else power_estimate.ROOM_WANTS_HEAT
        if indoor_c > set_point_c - 0.45:  # within the thermostat's own hysteresis
            room = power_estimate.ROOM_FULL if indoor_c > set_point_c else power_estimate.ROOM_NEARLY_FULL
        tank = int(min(max(3 - tank_k / _TANK_STEP_K, 0.0), 3.0))
        kept = case_of(blocked, age_s // SLOT_S, seen, room, tank)
        switched_age = 1 if blocked and rule == RELEASE_NOW else 0
        switched = case_of(not blocked, switched_age, power_estimate.UNSEEN if blocked else seen, room, tank)
        options.released_case[i], options.blocked_case[i] = (switched, kept) if blocked else (kept, switched)
        options.released_kw[i] = estimates.running_kw[i] * estimates.share[options.released_case[i]]
        options.blocked_kw[i] = estimates.running_kw[i] * estimates.share[options.blocked_case[i]]
        if stale:  # it runs on its own thermostat, whose state is unknown
            options.released_kw[i], options.released_case[i] = estimates.usual_kw[i], power_estimate.NO_CASE


@kernel
def take_predictions(options: Options, relays: Relays, estimates: Estimates, predicted_kw: Floats) -> None:
    """Set each release's expected power by its response class. `predicted_kw` is NaN without a model."""
    for i, case in enumerate(options.released_case):
        if case != power_estimate.NO_CASE and np.isfinite(predicted_kw[i]):
            running_kw = estimates.running_kw[i]
            response = power_estimate.response_of(
                relays.blocked[i], predicted_kw[i] / running_kw, estimates.share[case]
            )
            options.response[i] = response
            options.released_kw[i] = running_kw * estimates.response_share[response]


@allocating_kernel
def take_census(
    relays: Relays,
    latest: Latest,
    rooms: Seen,
    rated_kw: Floats,
    band: tuple[Floats, Floats],
    limits: Limits,
    now_s: int,
) -> Floats:
    """Return shares of the rated power that tell what the pool must and can draw in the coming hour."""
    shares = np.zeros(9)
    for i, weight in enumerate(rated_kw / rated_kw.sum()):
        if (
            _is_stale(latest, i, limits, now_s)
            or rooms.is_doubted[i]
            or rooms.is_unsure[i]
            or rooms.is_owed[i]
        ):
            shares[0] += weight
            continue
        soon_c, age_s = rooms.room_c[i] + 0.5 * rooms.trend_k_h[i], now_s - relays.switch_s[i]
        above_floor_k, below_top_k = soon_c - rooms.margin_k[i] - band[0][i], band[1][i] - soon_c
        shares[1] += weight * _ramp(1.2 - 2 * above_floor_k)
        shares[2] += weight * _ramp(1.5 - above_floor_k)
        shares[3] += weight * _ramp(1.3 - 1.5 * below_top_k)
        shares[4] += weight * (below_top_k < 0)
        if relays.blocked[i]:
            shares[5] += weight * _ramp(age_s / HOUR_S) * _ramp(below_top_k)  # its heating loop has cooled
            shares[6] += weight * (age_s + HOUR_S >= limits.max_block_s[i])
        if _has_tank(latest, i, limits, now_s):
            tank_k = latest.tank_c[i] - limits.tank_floor_c
            shares[7] += weight * _ramp(1.5 - tank_k)
            shares[8] += weight * _ramp(1.5 - tank_k / 5)
    return shares


@inlined
def _is_stale(latest: Latest, i: int, limits: Limits, now_s: int) -> bool:
    return now_s - latest.heard_s[i] > patience_s(latest.pace_slots[i, HEARD], limits.stale_s)


@inlined
def _has_tank(latest: Latest, i: int, limits: Limits, now_s: int) -> bool:
    return now_s - latest.tank_s[i] <= patience_s(latest.pace_slots[i, TANK], limits.stale_s)


@inlined
def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)
