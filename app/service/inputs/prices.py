"""A zone's day-ahead and regulating prices, and a bought forecast of the first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.core import limits
from app.core.arrays import Floats, Ints
from app.core.limits import Range
from app.core.series import Series
from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S, format_time
from app.market import calendar, price_checks
from app.service.access.callers import Caller, require_zone
from app.service.inputs import doubts, uploads
from app.service.inputs.uploads import Row, Upload
from app.service.runtime.context import Service
from app.service.settlement import ledger
from app.service.trading import clearing
from app.store import orders, pools, series
from app.store.series import SeriesTable


class Market(NamedTuple):
    table: SeriesTable
    allowed: Range
    name: str


DAY_AHEAD = Market(series.prices, limits.SPOT_EUR_MWH, "day-ahead prices")
FORECAST = Market(series.price_forecasts, limits.SPOT_EUR_MWH, "price forecast")
REGULATING = Market(series.regulating_prices, limits.REGULATING_EUR_MWH, "regulating prices")


def merge(
    service: Service,
    caller: Caller,
    market: Market,
    zone: str,
    rows: Sequence[Row],
    notes: Sequence[str] | None = None,
) -> Upload:
    """Store all of the rows or none, settle again what they change, and clear the orders that waited.

    `notes` are those of the reader that the rows came through. With none, the prices are checked here.
    """
    calendar.time_zone(zone)
    max_days = service.config.max_range_days
    with service.transaction() as db:
        ledger.lock_prices(db, zone)
        pools_in_zone = pools.in_zone(db, zone)
        require_zone(caller, zone, pools_in_zone)
        if not rows:
            return Upload()
        prices = _as_series(market, rows, max_days)
        sent, now_s = prices[market.table.names[0]], service.now_s(db)
        warnings = _warnings(market, sent) if notes is None else list(notes)
        pool_ids = {pool.id for pool in pools_in_zone}
        if market is DAY_AHEAD:
            if early := _blank_placeholders(db, zone, sent, now_s):
                warnings = [each for each in warnings if not each.startswith(price_checks.ZERO_DAYS)]
                warnings.append(price_checks.placeholder_warning(early))
            doubts.report_placeholders(db, pool_ids, now_s, sent, early)
        doubts.report(db, pool_ids, now_s, market.name, sent, warnings)
        upload = replace(uploads.merge(db, market.table, zone, prices, max_days), warnings=warnings)
        for pool in pools_in_zone if upload.changed and market is not FORECAST else ():
            ledger.correct(db, pool, sent.start_s, sent.end_s)
        waiting = orders.open_past_gate(db, now_s) if market is DAY_AHEAD else []
    # Clear after the transaction, because a job takes the pool's lock before that of the prices.
    clearing.clear_open(service, [(pool_id, day) for pool_id, day in waiting if pool_id in pool_ids], now_s)
    return upload


def read(service: Service, market: Market, zone: str, from_s: int, to_s: int) -> Mapping[str, Series]:
    calendar.time_zone(zone)
    span_s = uploads.quarters_between(from_s, to_s, service.config.max_range_days)
    with service.transaction() as db:
        return market.table.read(db, zone, *span_s)


def _warnings(market: Market, sent: Series) -> list[str]:
    zeros = price_checks.zero_days_warning(sent) if market is not REGULATING else None
    return [warning for warning in (price_checks.per_kwh_warning(sent.values), zeros) if warning]


def _blank_placeholders(db: Connection, zone: str, sent: Series, now_s: int) -> list[date]:
    """Blank each day that would have only zeros before its auction's results are out. Return those days."""
    early = []
    for day, (start_s, end_s) in price_checks.auction_days(sent).items():
        own = sent.window(start_s, end_s)
        if now_s >= calendar.publication_s(day) or not price_checks.is_all_zero(own):
            continue
        stored = series.prices.read(db, zone, start_s, end_s)["price_eur_mwh"].values
        if price_checks.is_all_zero(np.where(np.isnan(own), stored, own)):
            sent.values[(sent.starts_s >= start_s) & (sent.starts_s < end_s)] = np.nan
            early.append(day)
    return early


def _as_series(market: Market, rows: Sequence[Row], max_days: int) -> dict[str, Series]:
    starts_s = uploads.checked_starts_s(rows, max_days)
    usual_s = QUARTER_S if (starts_s % HOUR_S).any() else HOUR_S
    durations_s = np.array([(row.get("minutes") or 0) * MINUTE_S or usual_s for row in rows], np.int64)
    for index in np.flatnonzero(starts_s % durations_s).tolist():
        cause = f"is not the start of a period of {durations_s[index] // MINUTE_S} minutes"
        uploads.refuse(index, "start", f"{format_time(starts_s[index])} {cause}")
    return {
        name: _held(name, starts_s, uploads.checked_column(rows, name, market.allowed), durations_s)
        for name in market.table.names
    }


def _held(name: str, starts_s: Ints, values: Floats, durations_s: Ints) -> Series:
    """Hold each price for its period. Two prices for one time point to a clock change read wrongly."""
    is_sent = ~np.isnan(values)
    held = Series.from_rows(starts_s[is_sent], values[is_sent], durations_s[is_sent])
    for offset_s in range(0, HOUR_S, QUARTER_S):
        rows = np.flatnonzero(is_sent & (offset_s < durations_s))
        stands = held.values[(starts_s[rows] + offset_s - held.start_s) // QUARTER_S] == values[rows]
        for index in rows[~stands].tolist():
            when = format_time(starts_s[index] + offset_s)
            uploads.refuse(index, name, f"a later row gives another price for {when}")
    return held
