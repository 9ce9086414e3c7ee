"""What a pool of water heaters would have drawn with no control."""

import numpy as np

from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Situation
from app.core.timegrid import QUARTER_H
from app.kinds.baseline import mean_devices, scaled_kw
from app.kinds.water_heater.model import hours_between, model_in_use, record_of


def baseline_kw(pool: Pool, _: Memory, situation: Situation, start_s: int, end_s: int) -> Floats:
    """The profile of the control group, scaled to the whole pool's measured energy."""
    record = record_of(pool, situation, start_s, end_s)
    hours = hours_between(pool.zone, start_s, end_s)
    demand_kw = model_in_use(pool, situation).demand_kw[hours]
    kept_kw = np.nan_to_num(
        np.gradient(np.where(np.isnan(record.fill), np.nan, record.stored_kwh)) / QUARTER_H
    )
    return scaled_kw(demand_kw, record.power_kw - kept_kw) * mean_devices(pool, situation, start_s, end_s)
