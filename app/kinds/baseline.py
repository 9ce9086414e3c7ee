"""What a pool would have drawn with no control, estimated afterwards for each kind.

The fitted model and the weather give the shape. The level comes from what was measured over the same days,
since a model's error in energy is as large as the saving itself.
"""

import numpy as np

from app.core.arrays import Floats
from app.core.pool import Pool
from app.core.records import Situation
from app.core.rollup import Channel
from app.core.timegrid import QUARTER_H


def scaled_kw(shape_kw: Floats, seen_kw: Floats) -> Floats:
    """Scale a profile to the measured energy. NaN if nothing was measured."""
    if not (known := ~np.isnan(seen_kw)).any():
        return np.full(len(shape_kw), np.nan)
    return shape_kw * max(float(seen_kw[known].sum() / shape_kw[known].sum()), 0.0)


def mean_devices(pool: Pool, situation: Situation, start_s: int, end_s: int) -> Floats:
    """Return how many mean devices the measured power stands for in each quarter-hour."""
    sums = situation.history.window(start_s, end_s)
    rated_kwh = np.maximum(sums[:, Channel.REPORTED_KWH], sums[:, Channel.EXPECTED_KWH])
    return rated_kwh / QUARTER_H / pool.mean_rated_kw
