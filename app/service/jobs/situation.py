"""Loads what the controller may know of a pool and its market."""

from sqlalchemy import Connection

from app.control.stored_state import open_model
from app.core.pool import Pool
from app.core.records import DAILY_SPAN, DISPATCH_SPAN, Situation, Span
from app.core.series import Weather
from app.core.trades import Activation
from app.market import calendar
from app.store import activations, bids, fits, flexoffers, orders, rollups, series


def load_situation(db: Connection, pool_id: str, pool: Pool, span: Span, now_s: int) -> Situation:
    span_s, daily_s = span.around(now_s), DAILY_SPAN.around(now_s)
    in_use, planned = fits.in_use(db, pool_id), series.plans.read(db, pool_id, *span_s)
    model, alerts = open_model(pool, in_use.parameters, in_use.versions) if in_use else (None, ())
    return Situation(
        model=model,
        alerts=alerts,
        history=rollups.read(db, pool_id, *span_s),
        prices_eur_mwh=series.prices.read(db, pool.zone, *daily_s)["price_eur_mwh"],
        weather=Weather(**series.weather.read(db, pool_id, *daily_s)),
        purchased_kw=planned["purchased_kw"],
        reference_kw=planned["reference_kw"],
        bought_forecast_eur_mwh=series.price_forecasts.read(db, pool.zone, *daily_s)["price_eur_mwh"],
        bids=bids.not_over(db, pool_id, now_s),
        withdrawn_bids=bids.withdrawn(db, pool_id, now_s),
        activations=load_activations(db, pool_id, now_s),
        ordered_until_s=orders.end_s(db, pool_id, calendar.auction_day_of(now_s)),
        assigned_kw=flexoffers.assigned_kw(db, pool_id, None, after_s=now_s),
    )


def load_activations(db: Connection, pool_id: str, now_s: int) -> tuple[Activation, ...]:
    """Return those that touch the dispatch span or lie after it."""
    return activations.touching(db, pool_id, DISPATCH_SPAN.around(now_s)[0], DAILY_SPAN.around(now_s)[1])
