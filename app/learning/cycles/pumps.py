"""What is known of each pump, as one record, and the equations that learning and prediction share."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Devices
from app.core.kernels import inlined
from app.core.timegrid import DAY_S, QUARTER_S
from app.learning.cycles.kalman import new_filter, value

Pump = Any  # one record of `PUMP`
Pumps = NDArray[Any]

START_TO_START_MIN, LONGEST_OFF_MIN = 15.0, 180.0  # Holm, section 2.6.1
SHORTEST_RUN_MIN = 5.0
ROOM_LAG_MIN = 40.0  # the time constant with which a room follows the building's structure
DAY_PARTS = 12  # of the profile of hot-water draws, in UTC
USUAL_WIDTHS = ((2.0, 0.8), (7.0, 1.5))  # mean and deviation of a window in K, and of an integral's root
_MIDDLE_C, _USUAL_TANK_C = 35.0, 50.0
_LEAST_EVENTS = 8
_SLOWEST_PER_MIN, _FASTEST_PER_MIN = 1 / 600, 1 / 2


class Activity(IntEnum):
    IDLE = 0
    HEATING = 1
    HOT_WATER = 2


# The record is stored as bytes, and relearned if its size differs. So any change must change its size.
PUMP = np.dtype(
    [
        ("heard_s", "<i8"),
        # Kalman filters. The functions below give their terms.
        ("power", "<f4", (4, 3)),
        ("rise", "<f4", (4, 3)),
        ("fall", "<f4", (4, 3)),
        ("triggers", "<f4", (2, 4, 3)),  # b, a and the width, if on temperature and if on its integral
        ("room", "<f4", (5, 4)),  # its temperature, and K/min for the loop's lead, the lagged lead and 1
        ("draws_per_h", "<f4", (DAY_PARTS,)),
        *(
            (name, "<f4")
            for name in (
                "integral_evidence",  # the log of the odds for an integral trigger
                "miss_k",  # the usual error of a trigger's temperature
                "room_start_c",
                "room_stop_c",
                "warms_floor",  # how often it starts after the longest pause
                "standby_kw",
                "tank_start_c",
                "tank_stop_c",
                "tank_rise_k_min",
                "tank_fall_k_min",
                "draw_k",
                # The state at `heard_s`.
                "forward_c",
                "tank_c",
                "power_kw",
                "earlier_kw",
                "lagged_lead_k",
                "integral_k_min",
                "since_start_min",
                "since_stop_min",
                "since_water_min",
            )
        ),
        *((name, "<i4") for name in ("full_periods", "starts", "stops", "tank_runs", "periods")),
        ("activity", "i1"),
        *((name, "?") for name in ("loop_calls", "room_calls", "tank_calls")),
    ],
    align=True,
)


class Outdoors(NamedTuple):
    """The outdoor temperature of each quarter-hour from `start_s`. The first and last hold beyond them."""

    start_s: int
    temperature_c: Floats


class Blocks(NamedTuple):
    """Each relay is `blocked` from `switch_s` on, and was the opposite from `earlier_switch_s` until then."""

    blocked: Bools
    switch_s: Ints
    earlier_switch_s: Ints


def new_pumps(devices: Devices) -> Pumps:
    """Return pumps of which only the registration is known. The priors are wide, around Holm's figures."""
    pump = np.zeros(1, PUMP)
    pump["power"] = new_filter((1.0, 0.0, 0.0), (0.5, 0.01, 0.005))
    pump["rise"] = new_filter((0.6, -0.03, 0.0), (0.6, 0.03, 0.01))
    pump["fall"] = new_filter((0.0, -0.025, 0.0), (0.03, 0.03, 0.0))
    pump["triggers"] = [new_filter((40.0, -0.7, mean), (10.0, 0.25, by)) for mean, by in USUAL_WIDTHS]
    pump["room"] = new_filter((20.0, 5e-4, 0.0, -5e-3), (10.0, 5e-4, 5e-4, 1e-2))
    pump["draws_per_h"], pump["draw_k"], pump["miss_k"] = 0.1, 5.0, 1.0
    pump["tank_rise_k_min"], pump["tank_fall_k_min"] = 0.5, 0.005
    pump["tank_start_c"] = pump["tank_stop_c"] = pump["tank_c"] = np.nan
    pump["since_start_min"] = pump["since_water_min"] = LONGEST_OFF_MIN
    pump["room_calls"] = True
    # Copied as bytes, since NumPy copies records field by field.
    pumps = from_bytes(np.tile(as_bytes(pump), (len(devices), 1)))
    pumps["power"][:, 0] *= devices.rated_kw[:, None]
    pumps["power"][:, 1:] *= devices.rated_kw[:, None, None] ** 2
    pumps["room_start_c"], pumps["room_stop_c"] = devices.max_c - 0.3, devices.max_c + 0.3
    return pumps


def as_bytes(pumps: Pumps) -> NDArray[np.uint8]:
    return pumps.view(np.uint8).reshape(len(pumps), PUMP.itemsize)


def from_bytes(rows: NDArray[np.uint8]) -> Pumps:
    return rows.view(PUMP)[:, 0]


@inlined
def is_learned(pump: Pump) -> bool:
    return bool(min(pump.starts, pump.stops) >= _LEAST_EVENTS // 2 and pump.full_periods >= _LEAST_EVENTS)


@inlined
def outdoor_at(outdoors: Outdoors, time_s: int) -> float:
    quarter = (time_s - outdoors.start_s) // QUARTER_S
    return float(outdoors.temperature_c[min(max(quarter, 0), len(outdoors.temperature_c) - 1)])


@inlined
def day_part(time_s: int) -> int:
    return time_s % DAY_S * DAY_PARTS // DAY_S


@inlined
def power_terms(sink_c: float, outdoor_c: float) -> tuple[float, float, float]:
    """A running pump's power, in kW, follows the water that it heats. NaN is a tank with no sensor."""
    return 1.0, (_USUAL_TANK_C if np.isnan(sink_c) else sink_c) - _MIDDLE_C, outdoor_c


@inlined
def slope_terms(forward_c: float, room_c: float, outdoor_c: float) -> tuple[float, float, float]:
    """Holm's eqs. 2.4 and 2.5 as slopes in K/min: the second coefficient is -1/τ."""
    return 1.0, np.float64(forward_c - room_c), outdoor_c


@inlined
def decay_per_min(pump: Pump, heats: bool) -> float:
    return float(
        min(max(-(pump.rise[0, 1] if heats else pump.fall[0, 1]), _SLOWEST_PER_MIN), _FASTEST_PER_MIN)
    )


@inlined
def slope_k_min(pump: Pump, heats: bool, forward_c: float, room_c: float, outdoor_c: float) -> float:
    terms = slope_terms(forward_c, room_c, outdoor_c)
    return value(pump.rise, terms) if heats else value(pump.fall, terms)


@inlined
def trigger(pump: Pump) -> tuple[bool, float, float, float]:
    """Return whether it triggers on the integral, b and a of eq. 2.1, and the limit in K or K·min."""
    on_integral = pump.integral_evidence > 0
    row = 1 if on_integral else 0
    width = max(np.float64(pump.triggers[row, 0, 2]), 0.5)
    curve_c, curve_slope = np.float64(pump.triggers[row, 0, 0]), np.float64(pump.triggers[row, 0, 1])
    return on_integral, curve_c, curve_slope, width**2 if on_integral else width


@inlined
def step_trigger(
    on_integral: bool, limit: float, calls: bool, integral_k_min: float, error_k: float, minutes: float
) -> tuple[bool, float]:
    """Return whether the loop calls for heat, and the integral (Holm, figures 2.4 and 2.5, and eq. 2.2)."""
    if on_integral:
        integral_k_min = min(max(integral_k_min + error_k * minutes, 0.0), limit)
        return (calls or integral_k_min >= limit) and integral_k_min > 0, integral_k_min
    return (calls or error_k > limit) and error_k >= -limit, integral_k_min
