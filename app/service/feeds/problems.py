"""What is wrong with a feed, in an operator's words."""

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Ints
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, floor_s, format_time
from app.feeds.files import kinds
from app.market import calendar
from app.service.feeds.catalog import Feed
from app.service.runtime.config import ServiceConfig
from app.service.runtime.values import shown
from app.store import series
from app.store.feeds import FeedState

LATE_PRICES = "late prices"  # the topic that pools have an alert for even with no feed
_CONTENTS = {kinds.PRICES: "day-ahead prices", kinds.REGULATING: "imbalance prices", kinds.WEATHER: "weather"}


def problems_of(
    db: Connection, config: ServiceConfig, feed: Feed, state: FeedState, now_s: int
) -> dict[str, str]:
    """Return a message for each topic."""
    kind, zone = feed.subject.kind, feed.subject.zone
    what = f"{_CONTENTS[kind]} of {zone if kind.is_price else f'the pool {shown(feed.key.owner)}'}"
    if not feed.sources and kind.is_price:
        return {"unserved": f"no source has the {what}; add entsoe to HEATPOOL_PRICE_SOURCES, or upload them"}
    if not feed.sources:
        return {"unserved": f"the {what} cannot be fetched until you PATCH its latitude and longitude"}
    found = {}
    for name in feed.sources.keys() & state.sources.keys():
        source = state.sources[name]
        since_s = source.failing_since_s
        if since_s is not None and now_s - since_s >= config.feed_failing_minutes * MINUTE_S:
            found[f"failing {name}"] = (
                f"{name} has failed for the {what} since {format_time(since_s)}: {source.error}"
            )
        if source.warning:
            found[f"warning {name}"] = f"{name}: {source.warning}"
    if state.last_try_s is None:
        return found
    if kind is kinds.PRICES and (late := late_prices(db, config, zone, now_s)):
        found[LATE_PRICES] = late
    hour_s = floor_s(now_s, HOUR_S)
    if kind is kinds.REGULATING and np.isnan(feed.stored(db, hour_s - DAY_S, hour_s).values).all():
        found["late"] = f"the {what} are late: the last 24 hours have none"
    return found


def late_prices(db: Connection, config: ServiceConfig, zone: str, now_s: int) -> str | None:
    """Tell if the newest day-ahead prices that should be out are not stored, whoever was to bring them."""
    start_s, end_s = newest_due_s(config, zone, now_s)
    missing_s = unpriced_s(db, zone, start_s, end_s)
    return late_message(zone, missing_s) if len(missing_s) else None


def newest_due_s(config: ServiceConfig, zone: str, now_s: int) -> tuple[int, int]:
    """Return the bounds of the last auction day whose prices should have come."""
    due_until_s = calendar.published_until_s(zone, now_s - config.feed_late_minutes * MINUTE_S)
    return calendar.auction_bounds_s(calendar.auction_day_of(due_until_s - 1))


def unpriced_s(db: Connection, zone: str, start_s: int, end_s: int) -> Ints:
    """Return the starts of the quarter-hours that have no day-ahead price."""
    prices = series.prices.read(db, zone, start_s, end_s)["price_eur_mwh"].values
    return start_s + QUARTER_S * np.flatnonzero(np.isnan(prices))


def late_message(zone: str, missing_s: Ints) -> str:
    days = sorted(set(map(calendar.auction_day_of, missing_s.tolist())))
    quarters = sum(len(range(*calendar.auction_bounds_s(day), QUARTER_S)) for day in days)
    count = f"{len(missing_s)} of {quarters} quarter-hours are missing"
    return f"the day-ahead prices of {zone} for {', '.join(map(str, days))} are late: {count}"
