"""The thesis's model predictive controller (chapter 5)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from app.core.arrays import Floats
from app.kinds.water_heater.broadcast_signals import LARGEST_SIGNAL

HORIZON_STEPS, TERMINAL_COST = 30, 10.0  # section 5.3
_BOUNDS = (-LARGEST_SIGNAL, LARGEST_SIGNAL)


class StateSpace(NamedTuple):
    """A, B1, B2 and K of eq. 4.18. The output is the first state."""

    transition: Floats
    from_signal: Floats
    from_draw: Floats
    from_error: Floats


class Mpc:
    """Solves eq. 5.5 at each step, from a model at rest.

    The states are eliminated, which leaves a least-squares problem in the bounded signals. A solve that
    fails is counted in `failures`, and its signal is 0.
    """

    def __init__(self, model: StateSpace, horizon_steps: int = HORIZON_STEPS) -> None:
        self.model, self.horizon_steps, self.failures = model, horizon_steps, 0
        self.state: Floats = np.zeros(len(model.transition))

        # The values in the cost are linear in the free state, the signals and the draws.
        order, inputs = len(self.state), np.column_stack([model.from_signal, model.from_draw])
        ahead, outputs = np.eye(order, order + 2 * horizon_steps), []
        for step, held in enumerate(np.eye(horizon_steps)):
            ahead = model.transition @ ahead if step else ahead
            ahead[:, order:] += np.kron(inputs, held)
            outputs.append(ahead[0])
        costed = np.vstack([*outputs[:-1], TERMINAL_COST**0.5 * ahead])
        self._of_state, self._of_signal, self._of_draw = np.hsplit(costed, [order, order + horizon_steps])

    def step(self, reference: Floats, draw: Floats, measured: float | None = None) -> float:
        """Return the signal for this step. `reference` and `draw` run from it to at least the horizon.

        The thesis discards the noise, so it steers the model alone. With `measured`, the last step's
        response, the model's state is corrected first.
        """
        model, steps = self.model, self.horizon_steps
        error = 0.0 if measured is None else measured - self.state[0]
        coasting = model.transition @ self.state + model.from_error * error
        wanted = np.concatenate([reference[: steps - 1], np.zeros(len(coasting))])
        signal = self._solve(wanted - self._of_state @ coasting - self._of_draw @ draw[:steps])
        self.state = coasting + model.from_signal * signal + model.from_draw * draw[0]
        return signal

    def _solve(self, wanted: Floats) -> float:
        if np.isfinite(wanted).all():
            solved = lsq_linear(self._of_signal, wanted, _BOUNDS, "bvls", max_iter=10 * len(wanted))
            if solved.success:
                return float(solved.x[0])
        self.failures += 1
        return 0.0
