"""What an operator sees of the feeds, and fetching by hand."""

from dataclasses import dataclass

from sqlalchemy import Connection

from app.core.errors import ForbiddenError, NotFoundError
from app.core.timegrid import DAY_S, floor_s
from app.market import calendar
from app.service.access.callers import Caller, pool_for
from app.service.feeds import catalog, schedule
from app.service.feeds.catalog import Feed
from app.service.feeds.needs import need_of
from app.service.feeds.problems import problems_of
from app.service.runtime.context import Service
from app.store import feeds
from app.store.feeds import FeedKey, FeedState, SourceState


@dataclass(frozen=True)
class FeedStatus:
    key: FeedKey
    state: FeedState
    sources: dict[str, SourceState]
    is_fresh: bool
    covered_s: tuple[int, int] | None
    gaps_s: list[tuple[int, int]]
    problems: list[str]


def read(service: Service, caller: Caller, kind: str | None, owner: str | None) -> list[FeedStatus]:
    with service.transaction() as db:
        if owner is not None and owner not in calendar.ZONES:
            pool_for(db, caller, owner)
        now_s, states = service.now_s(db), feeds.read_all(db)
        return [
            _status(service, db, feed, states.get(feed.key, FeedState()), now_s)
            for feed in _chosen(service, db, kind, owner)
            if any(map(caller.reaches_pool, feed.pool_ids))
        ]


def fetch_now(service: Service, caller: Caller, kind: str | None, owner: str | None) -> list[FeedStatus]:
    """Skip the timetable and the backoff, but no pause that a source has asked for."""
    if caller.is_limited:
        raise ForbiddenError("all pools share the sources' limits, so this needs a key that is not limited")
    with service.transaction() as db:
        chosen = _chosen(service, db, kind, owner)
    if not chosen and (kind or owner):
        cause = "a feed needs a pool, and HEATPOOL_PRICE_SOURCES or HEATPOOL_WEATHER_SOURCES"
        raise NotFoundError(f"there is no such feed; {cause}", field="owner" if owner else "kind")
    for feed in chosen:
        schedule.run(service, feed, by_hand=True)
    return read(service, caller, kind, owner)


def _chosen(service: Service, db: Connection, kind: str | None, owner: str | None) -> list[Feed]:
    configured = catalog.configured(db, service.config)
    return [feed for feed in configured if kind in (None, feed.key.kind) and owner in (None, feed.key.owner)]


def _status(service: Service, db: Connection, feed: Feed, state: FeedState, now_s: int) -> FeedStatus:
    start_s = floor_s(now_s, DAY_S) - service.config.feed_history_days * DAY_S
    end_s = need_of(feed, now_s, None, is_sweep=False, by_hand=False).required_s
    start_s = min(start_s, end_s - DAY_S)
    gaps_s = feed.stored(db, start_s, end_s).gaps_s(start_s, end_s)
    return FeedStatus(
        key=feed.key,
        state=state,
        sources={name: state.sources.get(name, SourceState()) for name in feed.sources},
        is_fresh=not gaps_s or gaps_s[-1][1] <= min(now_s, end_s - 1),
        covered_s=feed.table.span_s(db, feed.key.owner),
        gaps_s=gaps_s,
        problems=sorted(problems_of(db, service.config, feed, state, now_s).values()),
    )
