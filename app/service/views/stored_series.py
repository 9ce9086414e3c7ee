"""A pool's power, prices, bids and fits as they are stored. Nothing here loads its devices."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.timegrid import QUARTER_S
from app.core.trades import Bid
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.views import pool_status
from app.store import bids, fits, rollups, series
from app.store.fits import FitRecord


@dataclass(frozen=True)
class Timeline:
    """A value a quarter-hour; NaN where it is unknown."""

    measured_kw: Floats
    reference_kw: Floats  # with the activations
    purchased_kw: Floats
    activated_kw: Floats
    price_eur_mwh: Floats


def between(service: Service, caller: Caller, pool_id: str, start_s: int, end_s: int) -> Timeline:
    with service.transaction() as db:
        zone = pool_for(db, caller, pool_id).zone
        measured_kw = rollups.read(db, pool_id, start_s, end_s).measured_kw(start_s, end_s)
        measured_kw[np.arange(start_s, end_s, QUARTER_S) + QUARTER_S > service.now_s(db)] = np.nan
        stored = {
            **pool_status.planned(db, pool_id, start_s, end_s),
            **series.prices.read(db, zone, start_s, end_s),
        }
    return Timeline(measured_kw, **{name: each.values for name, each in stored.items()})


def standing_bids(service: Service, caller: Caller, pool_id: str) -> tuple[Bid, ...]:
    with service.transaction() as db:
        pool = pool_for(db, caller, pool_id)
        is_steered = pool.retired_s is None and pool.released_s is None
        return bids.not_over(db, pool_id, service.now_s(db)) if is_steered else ()


def fitted(
    service: Service, caller: Caller, pool_id: str, limit: int
) -> tuple[FitRecord | None, list[FitRecord]]:
    """Return the fit in use, if any was accepted, and the newest ones."""
    with service.transaction() as db:
        pool_for(db, caller, pool_id)
        return fits.in_use(db, pool_id), fits.recent(db, pool_id, limit)


def stored_until_s(service: Service, caller: Caller, pool_id: str) -> dict[str, int | None]:
    """Return how far each input reaches, whether it was fetched or uploaded."""
    with service.transaction() as db:
        zone = pool_for(db, caller, pool_id).zone
        spans_s = {
            "Day-ahead prices": series.prices.span_s(db, zone),
            "Regulating prices": series.regulating_prices.span_s(db, zone),
            "Weather": series.weather.span_s(db, pool_id),
        }
    return {name: span_s[1] if span_s else None for name, span_s in spans_s.items()}
