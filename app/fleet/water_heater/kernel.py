"""Every tank's water, thermostat and protection, in ten-second steps (sections 2.1 to 2.3 and 3.4).

A block of tanks is copied to a scratch array that stays in the first-level cache. Its rows lie a constant
distance apart and a step has no branches, so the compiler steps eight or more tanks in each instruction.
"""

import numpy as np
from numba import njit

from app.core.arrays import Codes, Ints
from app.core.commands import PROBABILITY_CODES, PROBABILITY_STEPS, SHIFT_CODES, SHIFT_STEPS_PER_K
from app.core.devices import Command
from app.fleet.chance import uniform
from app.fleet.water_heater import population, protection
from app.fleet.water_heater.draws import Singles
from app.fleet.water_heater.population import ELEMENT_LAYER, LAYERS, STEP_S, THERMOSTAT_LAYER
from app.fleet.water_heater.sheet import (
    COLD_L,
    CONDUCTION,
    ELEMENT_K,
    HEATING,
    HIGH_C,
    HOT_STEPS,
    LAYERS_PER_L,
    LID_LOSS,
    LOST_K,
    LOW_C,
    ON_STEPS,
    RESCUING,
    ROUNDED_OFF_K,
    ROWS,
    STARTS,
    TAPPED_K,
    TAPPED_L,
    UNTREATED_STEPS,
    WALL_LOSS,
)

BLOCK = 128
SWITCH_STREAM = 7
_SHIFT_K, _SWITCH, _DRAW_L = range(ROWS, ROWS + 3)  # rows that only the scratch array has
_MINUTE_STEPS = 60 // STEP_S
_NO_SHIFT, _NO_CHANCE = Command.SETPOINT_SHIFT.value, Command.SWITCH_PROBABILITY.value

# One constant in double precision would widen the whole step.
_single = np.float32
_ZERO, _ONE, _LAYERS = _single(0), _single(1), _single(LAYERS)
_INLET_C, _AMBIENT_C = _single(population.INLET_C), _single(population.AMBIENT_C)
_MIXING_RATIO = _single(population.MIXING_RATIO)
_CUT_OUT_C, _COMFORT_C = _single(protection.CUT_OUT_C), _single(protection.COMFORT_C)
_FLOOR_C, _RESCUED_C = _single(protection.FLOOR_C), _single(protection.RESCUED_C)
_LEGIONELLA_C = _single(protection.LEGIONELLA_C)
_CYCLE_LOW_C, _CYCLE_HIGH_C = map(_single, protection.LEGIONELLA_BAND_C)
_HOLD_STEPS, _DUE_STEPS = _single(protection.LEGIONELLA_HOLD_STEPS), _single(protection.LEGIONELLA_DUE_STEPS)
_TAP_L_PER_L = _single((protection.RATED_DRAW_C - _INLET_C) / (_COMFORT_C - _INLET_C))

_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nnan", "ninf", "nsz"})
# Compiled apart and then inlined, so that the loop over layers is unrolled before tanks are vectorised.
_one_tank = njit(forceinline=True, error_model="numpy", fastmath={"contract", "nnan", "ninf", "nsz"})


@_compiled
def step_tanks(
    sheet: Singles,
    obeyed: Codes,
    key: Ints,
    commands: tuple[Codes, Codes, Ints],
    draw_l: Singles,
    local_s: int,
    has_valve: bool,
    begin: int,
    end: int,
) -> None:
    """Advance the tanks from `begin` to `end` by a step for each row of `draw_l`.

    `obeyed` holds each tank's last command, so that it draws only once for a switching command.
    """
    first, then, switch_min = commands
    block = np.zeros((ROWS + 3) * BLOCK, np.float32)
    for start in range(begin, end, BLOCK):
        stop = min(start + BLOCK, end)
        for row in range(ROWS):
            if not ON_STEPS <= row < LOW_C:
                _copy(sheet[row, start:stop], block[row * BLOCK :])
        block[ON_STEPS * BLOCK : LOW_C * BLOCK] = 0
        changes = True
        for step in range(len(draw_l)):
            if changes and step % _MINUTE_STEPS == 0:
                minute, changes = step // _MINUTE_STEPS, False
                for i in range(start, stop):
                    code = first[i] if minute < switch_min[i] else then[i]
                    changes |= code != then[i]
                    if step == 0 or code != obeyed[i]:
                        _obey(block, i - start, code, code != obeyed[i], key[i], local_s // STEP_S + step)
                        obeyed[i] = code
            _copy(draw_l[step, start:stop], block[_DRAW_L * BLOCK :])
            for lane in range(BLOCK):
                _switch_element(block, lane)
            for lane in range(BLOCK):
                _move_heat(block, lane, has_valve)
            for layer in range(LAYERS - 1):  # each waits for the one below, so tanks make the inner loop
                for lane in range(BLOCK):
                    _mix(block, lane, layer)
        for row in range(LOW_C):
            _copy(block[row * BLOCK : row * BLOCK + stop - start], sheet[row, start:stop])


@njit(inline="always")
def _copy(source: Singles, target: Singles) -> None:
    for i in range(len(source)):  # far quicker than Numba's assignment of a slice
        target[i] = source[i]


@njit(inline="always")
def _obey(block: Singles, lane: int, code: int, is_new: bool, key: int, step: int) -> None:
    """Any code but a shift or a probability means normal operation."""
    is_shift = SHIFT_CODES[0] <= code <= SHIFT_CODES[1]
    block[_SHIFT_K * BLOCK + lane] = (code - _NO_SHIFT) / SHIFT_STEPS_PER_K if is_shift else 0.0
    if is_new and PROBABILITY_CODES[0] <= code <= PROBABILITY_CODES[1]:
        probability = (code - _NO_CHANCE) / PROBABILITY_STEPS
        if uniform(key, step, SWITCH_STREAM) < abs(probability):
            block[_SWITCH * BLOCK + lane] = probability


@_one_tank
def _switch_element(block: Singles, lane: int) -> None:
    sensed_c, total_c = block[THERMOSTAT_LAYER * BLOCK + lane], _ZERO
    for layer in range(LAYERS):
        total_c += block[layer * BLOCK + lane]

    hot_steps = block[HOT_STEPS * BLOCK + lane] + _ONE
    hot_steps = min(hot_steps, _HOLD_STEPS) if sensed_c >= _LEGIONELLA_C else _ZERO
    untreated_steps = block[UNTREATED_STEPS * BLOCK + lane] + _ONE
    untreated_steps = _ZERO if hot_steps >= _HOLD_STEPS else untreated_steps
    due = untreated_steps >= _DUE_STEPS
    rescuing = total_c < _LAYERS * (_RESCUED_C if block[RESCUING * BLOCK + lane] > _ZERO else _FLOOR_C)

    low_c, high_c = block[LOW_C * BLOCK + lane], block[HIGH_C * BLOCK + lane]
    shift_k = min(block[_SHIFT_K * BLOCK + lane], _CUT_OUT_C - high_c)  # algorithm 3.2
    low_c = max(low_c + shift_k, _CYCLE_LOW_C) if due else low_c + shift_k
    high_c = max(high_c + shift_k, _CYCLE_HIGH_C) if due else high_c + shift_k

    was_on, switch = block[HEATING * BLOCK + lane] > _ZERO, block[_SWITCH * BLOCK + lane]
    on = (was_on | (switch > _ZERO)) & (switch >= _ZERO)  # algorithm 3.1
    on = ((on | (sensed_c <= low_c)) & (sensed_c < high_c)) | rescuing  # eq. 2.10
    on &= block[ELEMENT_LAYER * BLOCK + lane] < _CUT_OUT_C

    block[HOT_STEPS * BLOCK + lane], block[UNTREATED_STEPS * BLOCK + lane] = hot_steps, untreated_steps
    block[RESCUING * BLOCK + lane], block[HEATING * BLOCK + lane] = _single(rescuing), _single(on)
    block[_SWITCH * BLOCK + lane] = _ZERO
    block[ON_STEPS * BLOCK + lane] += _single(on)
    block[STARTS * BLOCK + lane] += _single(on & (not was_on))


@_one_tank
def _move_heat(block: Singles, lane: int, has_valve: bool) -> None:
    """Eq. 2.1, as a balance of each layer with upwind flow, which conserves heat and cannot overshoot."""
    top_c, draw_l = block[(LAYERS - 1) * BLOCK + lane], block[_DRAW_L * BLOCK + lane]
    tapped_l = draw_l * (_TAP_L_PER_L if has_valve else _ONE)
    hot_share = (_COMFORT_C - _INLET_C) / (max(top_c, _COMFORT_C) - _INLET_C)
    flow = min(tapped_l * (hot_share if has_valve else _ONE) * block[LAYERS_PER_L * BLOCK + lane], _ONE)
    conduction = block[CONDUCTION * BLOCK + lane]
    wall_loss, lid_loss = block[WALL_LOSS * BLOCK + lane], block[LID_LOSS * BLOCK + lane]
    element_k = block[HEATING * BLOCK + lane] * block[ELEMENT_K * BLOCK + lane]

    # A step's loss is only some tens of a temperature's last digit, so what rounding drops is carried over.
    below_c, all_lost_k, rounded_off_k = _INLET_C, _ZERO, _ZERO
    for layer in range(LAYERS):
        layer_c = block[layer * BLOCK + lane]
        lost_k = (wall_loss + lid_loss if layer == 0 or layer == LAYERS - 1 else wall_loss) * (
            layer_c - _AMBIENT_C
        )
        gained_k = (flow + conduction if layer > 0 else flow) * (below_c - layer_c) - lost_k
        if layer < LAYERS - 1:
            gained_k += conduction * (block[(layer + 1) * BLOCK + lane] - layer_c)
        if layer == ELEMENT_LAYER:
            gained_k += element_k + block[ROUNDED_OFF_K * BLOCK + lane]
        block[layer * BLOCK + lane] = new_c = layer_c + gained_k
        rounded_off_k += gained_k - (new_c - layer_c)
        below_c, all_lost_k = layer_c, all_lost_k + lost_k

    block[ROUNDED_OFF_K * BLOCK + lane] = rounded_off_k
    block[TAPPED_L * BLOCK + lane] += tapped_l
    block[COLD_L * BLOCK + lane] += tapped_l if top_c < _COMFORT_C else _ZERO
    block[TAPPED_K * BLOCK + lane] += flow * (top_c - _INLET_C)
    block[LOST_K * BLOCK + lane] += all_lost_k


@_one_tank
def _mix(block: Singles, lane: int, layer: int) -> None:
    """Eq. 2.9: water that is warmer than the layer above partly changes places with it."""
    below_c, above_c = block[layer * BLOCK + lane], block[(layer + 1) * BLOCK + lane]
    cooled_c = below_c - _MIXING_RATIO * max(below_c - above_c, _ZERO)
    block[layer * BLOCK + lane] = cooled_c
    block[(layer + 1) * BLOCK + lane] = above_c + (below_c - cooled_c)  # exactly what left, after rounding
