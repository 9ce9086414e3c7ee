"""The water heater's step in plain NumPy, as a reference for testing and timing the compiled kernel."""

import numpy as np

from app.core.arrays import Bools, Codes, Floats, Ints
from app.core.commands import probability_of, shift_of
from app.fleet.chance import uniform
from app.fleet.plant import Commands
from app.fleet.water_heater import protection as limit
from app.fleet.water_heater import sheet as row
from app.fleet.water_heater.draws import Singles
from app.fleet.water_heater.kernel import SWITCH_STREAM
from app.fleet.water_heater.population import (
    AMBIENT_C,
    ELEMENT_LAYER,
    INLET_C,
    LAYERS,
    MIXING_RATIO,
    STEP_S,
    THERMOSTAT_LAYER,
)


def step_tanks(
    sheet: Floats,
    obeyed: Codes,
    key: Ints,
    commands: Commands,
    draw_l: Singles,
    local_s: int,
    has_valve: bool,
) -> None:
    sheet[row.ON_STEPS : row.LOW_C] = 0
    for step, step_l in enumerate(draw_l):
        switch = np.zeros(len(key))
        if step * STEP_S % 60 == 0:
            codes = np.where(step * STEP_S // 60 < commands.switch_min, commands.first, commands.then)
            shift_k, probability = shift_of(codes), probability_of(codes) * (codes != obeyed)
            asked = np.flatnonzero(probability)
            chance = [uniform(each, local_s // STEP_S + step, SWITCH_STREAM) for each in key[asked]]
            switch[asked] = probability[asked] * (chance < np.abs(probability[asked]))
            obeyed[:] = codes
        _move_heat(sheet, _switch_element(sheet, shift_k, switch), step_l.astype(np.float64), has_valve)
        for layer in range(LAYERS - 1):
            exchanged_k = MIXING_RATIO * np.maximum(sheet[layer] - sheet[layer + 1], 0)
            sheet[layer] -= exchanged_k
            sheet[layer + 1] += exchanged_k


def _switch_element(sheet: Floats, shift_k: Floats, switch: Floats) -> Bools:
    sensed_c, was_on = sheet[THERMOSTAT_LAYER], sheet[row.HEATING] > 0
    hot_steps = np.minimum(sheet[row.HOT_STEPS] + 1, limit.LEGIONELLA_HOLD_STEPS)
    sheet[row.HOT_STEPS] = hot_steps * (sensed_c >= limit.LEGIONELLA_C)
    sheet[row.UNTREATED_STEPS] += 1
    sheet[row.UNTREATED_STEPS] *= sheet[row.HOT_STEPS] < limit.LEGIONELLA_HOLD_STEPS
    floor_c = np.where(sheet[row.RESCUING], limit.RESCUED_C, limit.FLOOR_C)
    sheet[row.RESCUING] = sheet[:LAYERS].mean(axis=0) < floor_c

    band_c = sheet[[row.LOW_C, row.HIGH_C]] + np.minimum(shift_k, limit.CUT_OUT_C - sheet[row.HIGH_C])
    cycle_band_c = np.maximum(band_c, np.array(limit.LEGIONELLA_BAND_C)[:, None])
    low_c, high_c = np.where(sheet[row.UNTREATED_STEPS] >= limit.LEGIONELLA_DUE_STEPS, cycle_band_c, band_c)
    within_band = np.where(switch == 0, was_on, switch > 0)
    thermostat = np.where(sensed_c >= high_c, False, np.where(sensed_c <= low_c, True, within_band))
    on: Bools = (thermostat | (sheet[row.RESCUING] > 0)) & (sheet[ELEMENT_LAYER] < limit.CUT_OUT_C)
    sheet[row.HEATING] = on
    sheet[row.ON_STEPS] += on
    sheet[row.STARTS] += on & ~was_on
    return on


def _move_heat(sheet: Floats, on: Bools, draw_l: Floats, has_valve: bool) -> None:
    water_c = sheet[:LAYERS]
    top_c, tapped_l, hot_l = water_c[-1], draw_l, draw_l
    if has_valve:
        asked_l_k = draw_l * (limit.RATED_DRAW_C - INLET_C)
        tapped_l = asked_l_k / (limit.COMFORT_C - INLET_C)
        hot_l = np.minimum(asked_l_k / np.maximum(top_c - INLET_C, 1), tapped_l)
    flow = np.minimum(hot_l * sheet[row.LAYERS_PER_L], 1)
    lost_k = sheet[row.WALL_LOSS] * (water_c - AMBIENT_C)
    lost_k[[0, -1]] += sheet[row.LID_LOSS] * (water_c[[0, -1]] - AMBIENT_C)
    rise_k = np.diff(water_c, axis=0, prepend=INLET_C)
    gained_k = -flow * rise_k - lost_k
    conducted_k = sheet[row.CONDUCTION] * rise_k[1:]
    gained_k[:-1] += conducted_k
    gained_k[1:] -= conducted_k
    gained_k[ELEMENT_LAYER] += on * sheet[row.ELEMENT_K]

    sheet[row.TAPPED_L] += tapped_l
    sheet[row.COLD_L] += tapped_l * (top_c < limit.COMFORT_C)
    sheet[row.TAPPED_K] += flow * (top_c - INLET_C)
    sheet[row.LOST_K] += lost_k.sum(axis=0)
    water_c += gained_k
