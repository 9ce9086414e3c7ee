"""The one array that the kernel works on: a row for each quantity and a column for each tank.

It holds single precision, which doubles the tanks that one instruction steps.
"""

import numpy as np

from app.fleet.water_heater.draws import Singles
from app.fleet.water_heater.population import (
    DIFFUSIVITY_M2_S,
    EFFICIENCY,
    LAYERS,
    START_C,
    STEP_S,
    Tanks,
)
from app.fleet.water_heater.protection import LEGIONELLA_DUE_STEPS

# The state. The first rows are the layers' temperatures, from the bottom up.
HEATING, RESCUING, HOT_STEPS, UNTREATED_STEPS, ROUNDED_OFF_K = range(LAYERS, LAYERS + 5)
# The last call's sums. Heat is counted in kelvins of one layer.
ON_STEPS, STARTS, TAPPED_L, COLD_L, TAPPED_K, LOST_K = range(LAYERS + 5, LAYERS + 11)
# The tank. Rates are per step, and losses and conduction are shares of a difference in temperature.
LOW_C, HIGH_C, ELEMENT_K, LAYERS_PER_L, CONDUCTION, WALL_LOSS, LID_LOSS = range(LAYERS + 11, LAYERS + 18)
ROWS = LID_LOSS + 1


def new_sheet(tanks: Tanks, seed: int) -> Singles:
    count = len(tanks.key)
    sheet = np.zeros((ROWS, count), np.float32)
    sheet[:LAYERS] = START_C
    sheet[UNTREATED_STEPS] = np.random.default_rng([seed, 1]).integers(0, LEGIONELLA_DUE_STEPS, count)
    sheet[LOW_C], sheet[HIGH_C] = tanks.set_c - tanks.deadband_k / 2, tanks.set_c + tanks.deadband_k / 2
    sheet[ELEMENT_K] = EFFICIENCY * 1000 * tanks.rated_kw * STEP_S / tanks.layer_j_k  # eq. 2.5
    sheet[LAYERS_PER_L] = LAYERS / tanks.volume_l
    sheet[CONDUCTION] = DIFFUSIVITY_M2_S * STEP_S / (tanks.height_m / LAYERS) ** 2
    sheet[WALL_LOSS] = tanks.loss_w_m2_k * tanks.layer_wall_m2 * STEP_S / tanks.layer_j_k
    sheet[LID_LOSS] = tanks.loss_w_m2_k * tanks.lid_m2 * STEP_S / tanks.layer_j_k
    return sheet
