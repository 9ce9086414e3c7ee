"""Time-of-use grid tariffs."""

from collections.abc import Sequence

import numpy as np

from app.core.arrays import Floats
from app.core.settings import WEEKDAYS, TariffBand
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.market import calendar


def tariff_eur_mwh(bands: Sequence[TariffBand], zone: str, start_s: int, end_s: int) -> Floats:
    """Return each quarter-hour's tariff: that of the last band which holds its local time, or nothing."""
    starts_s = np.arange(start_s, end_s, QUARTER_S)
    tariff = np.zeros(len(starts_s))
    if not bands:
        return tariff
    local_s = calendar.local_s(zone, starts_s)
    month = local_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    weekday, hour = calendar.weekday(local_s // DAY_S), local_s % DAY_S / HOUR_S
    for band in bands:
        after, before = hour >= band.from_hour, hour < band.to_hour
        in_hours = after & before if band.from_hour < band.to_hour else after | before
        in_days = np.isin(month, band.months) & np.isin(
            weekday, [WEEKDAYS.index(day) for day in band.weekdays]
        )
        tariff[in_hours & in_days] = band.eur_mwh
    return tariff
