"""What is wrong with a feed, in an operator's words."""

import numpy as np
from sqlalchemy import Connection

from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, floor_s, format_time
from app.feeds.files import kinds
from app.market import calendar
from app.service.feeds.catalog import Feed
from app.service.runtime.config import ServiceConfig
from app.service.runtime.values import shown
from app.store import alerts
from app.store.feeds import FeedState

_SOURCE = "feeds"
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
    if kind is kinds.PRICES:
        due_until_s = calendar.published_until_s(zone, now_s - config.feed_late_minutes * MINUTE_S)
        day = calendar.day_of(zone, due_until_s - 1)
        is_missing = np.isnan(feed.stored(db, *calendar.day_bounds_s(zone, day)).values)
        if is_missing.any():
            count = f"{is_missing.sum()} of {len(is_missing)} quarter-hours are missing"
            found[f"late {day}"] = f"the {what} for {day} are late: {count}"
    hour_s = floor_s(now_s, HOUR_S)
    if kind is kinds.REGULATING and np.isnan(feed.stored(db, hour_s - DAY_S, hour_s).values).all():
        found["late"] = f"the {what} are late: the last 24 hours have none"
    return found


def raise_alerts(db: Connection, config: ServiceConfig, feed: Feed, state: FeedState, now_s: int) -> None:
    """Alert the feed's pools. Their status shows a day of alerts, so one that lasts is repeated."""
    found = problems_of(db, config, feed, state, now_s)
    recent_s = {topic: time_s for topic, time_s in state.alerted_s.items() if time_s > now_s - DAY_S}
    for pool_id in feed.pool_ids:
        alerts.add(
            db, pool_id, now_s, _SOURCE, [found[topic] for topic in sorted(found) if topic not in recent_s]
        )
    state.alerted_s = {topic: recent_s.get(topic, now_s) for topic in found}
