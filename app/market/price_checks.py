"""Prices that lie in the allowed range and are still unlikely to be right."""

from datetime import date, timedelta

import numpy as np

from app.core.arrays import Floats
from app.core.series import Series
from app.core.timegrid import QUARTER_S
from app.market import calendar

LARGEST_PER_KWH = 2.0  # in euros; a whole day under 2 EUR/MWh happens only in Norway's wettest summers
PER_KWH, ZERO_DAYS = "the prices look like prices a kWh", "every price is zero on"
_LEAST_PRICES_TO_JUDGE = 3


def per_kwh_warning(prices_eur_mwh: Floats) -> str | None:
    """Return a warning if the prices are as small as those of a kWh."""
    distinct = np.unique(np.abs(prices_eur_mwh[~np.isnan(prices_eur_mwh)]))
    if len(distinct) < _LEAST_PRICES_TO_JUDGE or distinct[-1] >= LARGEST_PER_KWH:
        return None
    return (
        f"{PER_KWH}, since none is over {distinct[-1]:g} EUR/MWh; "
        "if they are, multiply them by 1000 or label them EUR/kWh"
    )


def auction_days(prices: Series) -> dict[date, tuple[int, int]]:
    """Return the start and end of each auction's day that the prices reach into."""
    if len(prices.values) == 0:
        return {}
    first, last = (calendar.auction_day_of(at) for at in (prices.start_s, prices.end_s - QUARTER_S))
    days = (first + timedelta(days=later) for later in range((last - first).days + 1))
    return {day: calendar.auction_bounds_s(day) for day in days}


def is_all_zero(prices_eur_mwh: Floats) -> bool:
    known = prices_eur_mwh[~np.isnan(prices_eur_mwh)]
    return len(known) > 0 and not known.any()


def zero_days_warning(prices: Series) -> str | None:
    """Return a warning if every price of a whole day is zero."""
    if not (prices.values == 0).any():
        return None
    days = [day for day, span_s in auction_days(prices).items() if (prices.window(*span_s) == 0).all()]
    if not days:
        return None
    return f"{ZERO_DAYS} {_named(days)}; some sources show zeros until they have the real prices"


def placeholder_warning(days: list[date]) -> str:
    return (
        f"the prices of {_named(days)} are all zero and came before the auction, so they are "
        "placeholders and are not stored; orders clear when the real prices come"
    )


def _named(days: list[date]) -> str:
    return f"{days[0]}" if len(days) == 1 else f"{len(days)} days from {days[0]} to {days[-1]}"
