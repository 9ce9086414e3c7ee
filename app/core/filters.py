"""A recursive filter. SciPy's `lfilter` gives the same numbers, but takes a second to import."""

import numpy as np

from app.core.arrays import Floats
from app.core.kernels import kernel


def first_order(values: Floats, retention: float, gain: float = 1.0, earlier_gain: float = 0.0) -> Floats:
    """Return y[k] = retention y[k-1] + gain x[k] + earlier_gain x[k-1] down the first axis, from rest."""
    filtered = np.array(values, np.float64, order="C")
    if filtered.size:
        _filter(filtered.reshape(len(filtered), -1), float(retention), float(gain), float(earlier_gain))
    return filtered


@kernel
def _filter(values: Floats, retention: float, gain: float, earlier_gain: float) -> None:
    for column in range(values.shape[1]):
        carried = 0.0
        for row in range(len(values)):
            value = values[row, column]
            values[row, column] = carried + gain * value
            carried = earlier_gain * value + retention * values[row, column]
