"""A price forecast from recent days."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.timegrid import DAY_S, QUARTER_S

_SHAPE_HALF_LIFE_DAYS = 7.0
_OTHER_DAY_TYPE_WEIGHT = 0.25
_LEVEL_KEPT_PER_DAY = 0.55
NO_PRICE_EUR_MWH = 80.0  # with no prices at all, any constant gives a plan that merely keeps comfort


def forecast_prices(prices_eur_mwh: Floats, local_s: Ints) -> Floats:
    """Fill the unknown quarter-hours of `prices_eur_mwh`, whose wall-clock times are `local_s`.

    The shape is the weighted mean of recent days, mostly of the same type (working day or weekend). The
    level starts from the last known day's and returns to theirs.
    """
    known = ~np.isnan(prices_eur_mwh)
    if not known.any():
        return np.full(len(known), NO_PRICE_EUR_MWH)
    quarter = local_s % DAY_S // QUARTER_S
    weekend = (local_s // DAY_S + 3) % 7 >= 5
    age_days = (local_s[known][-1] - local_s) / DAY_S
    seen = prices_eur_mwh[known]
    recency = 0.5 ** (age_days[known] / _SHAPE_HALF_LIFE_DAYS)

    usual = np.empty(len(known))
    for day_type in (False, True):
        weight = recency * np.where(weekend[known] == day_type, 1.0, _OTHER_DAY_TYPE_WEIGHT)
        total = np.bincount(quarter[known], weight, 96)
        shape = np.full(96, np.average(seen, weights=weight))
        np.divide(np.bincount(quarter[known], weight * seen, 96), total, out=shape, where=total > 0)
        usual[weekend == day_type] = shape[quarter[weekend == day_type]]

    surprise = np.average(seen - usual[known], weights=0.5 ** (age_days[known] * 4))
    forecast = usual + surprise * _LEVEL_KEPT_PER_DAY ** np.abs(age_days) * (age_days < 0)
    return np.where(known, prices_eur_mwh, np.round(forecast, 2))
