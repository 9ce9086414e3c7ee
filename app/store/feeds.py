"""The state of the live feeds, and the rate limits that they share."""

import time
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, and_, func, select, update
from sqlalchemy.dialects.postgresql import insert

from app.store.tables import feed_limits, feeds


class FeedKey(NamedTuple):
    kind: str
    owner: str  # a zone, or for weather a pool


@dataclass
class SourceState:
    """How one source has served one feed."""

    last_success_s: int | None = None
    swept_s: int | None = None  # when it was last asked for every gap in the history
    failures: int = 0  # in a row
    failing_since_s: int | None = None
    retry_s: int | None = None
    error: str | None = None
    warning: str | None = None
    expires_s: int | None = None
    last_modified: str | None = None


@dataclass
class FeedState:
    place: str = ""  # what the sources' state is about; a pool can move
    next_try_s: int | None = None
    last_try_s: int | None = None
    last_success_s: int | None = None
    source: str | None = None
    sources: dict[str, SourceState] = field(default_factory=dict)
    leased_wall_s: float = 0.0

    @property
    def is_leased(self) -> bool:
        return self.leased_wall_s > time.time()


class Hold(NamedTuple):
    until_s: int
    cause: str | None  # None: heatpool's own pacing


def read_all(db: Connection) -> dict[FeedKey, FeedState]:
    return {FeedKey(row.kind, row.owner): _state(row) for row in db.execute(select(feeds))}


def lock(db: Connection, key: FeedKey) -> FeedState:
    """Return the feed's state, and keep other processes from it until the transaction ends."""
    db.execute(insert(feeds).values(**key._asdict(), **asdict(FeedState())).on_conflict_do_nothing())
    return _state(db.execute(select(feeds).where(_is(key)).with_for_update()).one())


def save(db: Connection, key: FeedKey, state: FeedState) -> None:
    db.execute(update(feeds).where(_is(key)).values(**asdict(state)))


def take_call(db: Connection, name: str, now_s: int, *, calls: int, within_s: int) -> Hold | None:
    """Count a call against a limit, or say why it must wait."""
    db.execute(insert(feed_limits).values(name=name, calls_s=[], held_until_s=0).on_conflict_do_nothing())
    row = db.execute(select(feed_limits).where(feed_limits.c.name == name).with_for_update()).one()
    if row.held_until_s > now_s:
        return Hold(row.held_until_s, row.cause)
    recent_s = [call_s for call_s in row.calls_s if call_s > now_s - within_s]
    if len(recent_s) >= calls:
        return Hold(min(recent_s) + within_s, None)
    db.execute(update(feed_limits).where(feed_limits.c.name == name).values(calls_s=[*recent_s, now_s]))
    return None


def hold(db: Connection, name: str, until_s: int, cause: str) -> None:
    later_s = func.greatest(feed_limits.c.held_until_s, until_s)
    db.execute(
        update(feed_limits).where(feed_limits.c.name == name).values(held_until_s=later_s, cause=cause)
    )


def _is(key: FeedKey) -> ColumnElement[bool]:
    return and_(feeds.c.kind == key.kind, feeds.c.owner == key.owner)


def _state(row: Row[Any]) -> FeedState:
    values = {each.name: getattr(row, each.name) for each in fields(FeedState)}
    values["sources"] = {name: SourceState(**each) for name, each in row.sources.items()}
    return FeedState(**values)
