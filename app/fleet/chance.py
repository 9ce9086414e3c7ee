"""Random numbers that depend only on who asks and when.

The baseline and the controlled run must meet the same occupants, whatever else differs between them.
"""

import numpy as np

from app.core.arrays import Floats
from app.core.kernels import inlined


@inlined
def uniform(key: int, counter: int, stream: int) -> float:
    """Return a number in [0, 1), by the SplitMix64 finaliser (Steele et al. 2014)."""
    bits = np.uint64(key) + np.uint64(counter * 16 + stream) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) / 2.0**53


@inlined
def noise(key: int, counter: int, stream: int) -> float:
    """Return triangular noise with mean 0 and deviation 1. It uses two streams."""
    return (uniform(key, counter, stream) - uniform(key, counter, stream + 1)) * 6.0**0.5


def places(count: int, random: np.random.Generator) -> Floats:
    """Return evenly spaced numbers between 0 and 1 in random order, so that a share of them is exact."""
    return (random.permutation(count) + 0.5) / count
