"""Indoor temperatures from the inputs alone, with no feedback from the thermometer."""

import numpy as np

from app.core.arrays import Floats
from app.learning.house.kalman import Observed
from app.learning.house.model import HEAT_KW, INDOOR, OUTDOOR_C, HouseModels, discretise
from app.learning.house.unknowns import OWN_INPUTS


def errors_k(models: HouseModels, observed: Observed, step_h: float, shares: Floats | None = None) -> Floats:
    """Return simulated less measured temperatures; NaN where either is unknown.

    A row starts from its first reading, with the hidden states of `state_c` as far from it as they are from
    its indoor state. It starts so again after a gap in its inputs. With `shares` the rows are rooms, and
    `shares[r, s]` of room r's heat loss goes to room s.
    """
    transition, response, _ = discretise(models.parameters, models.noise_k_sqrt_h, step_h)
    state_c, is_running = models.state_c.copy(), np.zeros(len(models), bool)
    errors = np.full(observed.indoor_c.shape, np.nan)
    for step, measured_c in enumerate(observed.indoor_c.T):
        inputs, starts = observed.inputs[:, step, :OWN_INPUTS], ~is_running & ~np.isnan(measured_c)
        state_c[starts] += (measured_c - state_c[:, INDOOR])[starts, None]
        errors[is_running, step] = (state_c[:, INDOOR] - measured_c)[is_running]
        is_running = (is_running | starts) & ~np.isnan(inputs[:, HEAT_KW])
        next_c = np.einsum("hij,hj->hi", transition, state_c) + np.einsum("hij,hj->hi", response, inputs)
        if shares is not None:
            # As in the fit, a room sees the mean of its neighbours' temperatures over the step.
            pull = response[:, :, OUTDOOR_C]
            alone_c = next_c - pull * (shares.sum(axis=1) * inputs[:, OUTDOOR_C])[:, None]
            coupling = pull[:, INDOOR, None] * shares / 2
            free_c = np.where(
                is_running, alone_c[:, INDOOR] + coupling @ state_c[:, INDOOR], state_c[:, INDOOR]
            )
            indoor_c = np.linalg.solve(np.eye(len(shares)) - coupling * is_running[:, None], free_c)
            next_c = alone_c + pull * (shares @ (state_c[:, INDOOR] + indoor_c) / 2)[:, None]
        state_c[is_running] = next_c[is_running]
    return errors
