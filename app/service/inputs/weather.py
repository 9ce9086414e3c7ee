"""A pool's weather, recorded and forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from app.core import limits
from app.core.arrays import Ints
from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_S
from app.service.access.callers import Caller, pool_for
from app.service.inputs import doubts, uploads
from app.service.inputs.uploads import Row, Upload
from app.service.runtime.context import Service
from app.store import series

LONGEST_HOLD_S = 6 * HOUR_S  # the widest step of a public forecast
_RANGES = {"temperature_c": limits.OUTDOOR_C, "solar_w_m2": limits.SOLAR_W_M2}


def merge(
    service: Service, caller: Caller, pool_id: str, rows: Sequence[Row], notes: Sequence[str] = ()
) -> Upload:
    """Store all of the rows or none. The newest value wins, and missing sun leaves what is stored."""
    max_days = service.config.max_range_days
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        if not rows:
            return Upload()
        starts_s = uploads.checked_starts_s(rows, max_days)
        holds_s = _holds_s(starts_s)
        weather = {
            name: Series.from_rows(starts_s, uploads.checked_column(rows, name, allowed), holds_s)
            for name, allowed in _RANGES.items()
        }
        doubts.report(db, [pool_id], service.now_s(db), "weather", weather["temperature_c"], notes)
        return replace(uploads.merge(db, series.weather, pool_id, weather, max_days), warnings=notes)


def read(service: Service, caller: Caller, pool_id: str, from_s: int, to_s: int) -> Mapping[str, Series]:
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        span_s = uploads.quarters_between(from_s, to_s, service.config.max_range_days)
        return series.weather.read(db, pool_id, *span_s)


def _holds_s(starts_s: Ints) -> Ints:
    """Return how long each row holds: until the next one, and the last for the list's shortest step."""
    distinct_s, position = np.unique(starts_s, return_inverse=True)
    steps_s = np.diff(distinct_s)
    lone_step_s = QUARTER_S if distinct_s[0] % HOUR_S else HOUR_S
    last_s = steps_s.min() if len(steps_s) else lone_step_s
    return np.minimum(np.append(steps_s, last_s), LONGEST_HOLD_S)[position]
