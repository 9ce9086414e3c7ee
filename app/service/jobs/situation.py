"""Loads what the controller may know of a pool and its market."""

from sqlalchemy import Connection

from app.core.records import DAILY_SPAN, DISPATCH_SPAN, Situation, Span
from app.core.series import Weather
from app.core.trades import Activation
from app.store import activations, bids, fits, flexoffers, rollups, series
from app.store.pools import PoolRecord


def load_situation(db: Connection, pool: PoolRecord, span: Span, now_s: int) -> Situation:
    span_s, daily_s = span.around(now_s), DAILY_SPAN.around(now_s)
    in_use, planned = fits.in_use(db, pool.id), series.plans.read(db, pool.id, *span_s)
    return Situation(
        model=in_use.parameters if in_use else None,
        history=rollups.read(db, pool.id, *span_s),
        prices_eur_mwh=series.prices.read(db, pool.zone, *daily_s)["price_eur_mwh"],
        weather=Weather(**series.weather.read(db, pool.id, *daily_s)),
        purchased_kw=planned["purchased_kw"],
        reference_kw=planned["reference_kw"],
        bought_forecast_eur_mwh=series.price_forecasts.read(db, pool.zone, *daily_s)["price_eur_mwh"],
        bids=bids.not_over(db, pool.id, now_s),
        activations=load_activations(db, pool.id, now_s),
        assigned_kw=flexoffers.assigned_kw(db, pool.id, None, after_s=now_s),
    )


def load_activations(db: Connection, pool_id: str, now_s: int) -> tuple[Activation, ...]:
    """Return those that touch the dispatch span or lie after it."""
    return activations.touching(db, pool_id, DISPATCH_SPAN.around(now_s)[0], DAILY_SPAN.around(now_s)[1])
