"""Runs each feed when it is due, in one process at a time."""

import logging
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from app.core.errors import UnavailableError
from app.core.timegrid import QUARTER_S, floor_s
from app.feeds.files.kinds import KINDS
from app.market import calendar
from app.service.feeds import catalog, needs
from app.service.feeds.catalog import Feed
from app.service.feeds.fetching import Run, lease_until_s
from app.service.runtime.context import Service
from app.store import feeds
from app.store.feeds import FeedState

log = logging.getLogger(__name__)

_POLL_S = 5.0
_STOP_TIMEOUT_S = 1.0


@contextmanager
def polling(service: Service) -> Iterator[None]:
    """On the wall clock, give each kind a thread, so that a slow source holds up no job and no other kind."""
    is_needed = catalog.is_on(service.config) and not service.has_manual_clock
    threads = [
        threading.Thread(target=_poll, args=(service, kind), name=f"feed-{kind}", daemon=True)
        for kind in (KINDS if is_needed else ())
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        service.stopping.set()
        for thread in threads:
            thread.join(_STOP_TIMEOUT_S)  # a call that hangs is left behind, and its lease runs out


def run_due(service: Service, tick_s: int | None = None, kinds: Collection[str] = KINDS) -> None:
    """Run the feeds due at a tick of the manual clock, or else now. One that fails stops no other."""
    if not catalog.is_on(service.config):
        return
    with service.transaction() as db:
        now_s, states = tick_s or service.now_s(db), feeds.read_all(db)
        configured = catalog.configured(db, service.config)
    for feed in sorted(configured, key=lambda feed: _priority(feed, states.get(feed.key, FeedState()))):
        if feed.key.kind not in kinds or not _is_due(feed, states.get(feed.key, FeedState()), now_s):
            continue
        try:
            run(service, feed, tick_s=tick_s)
        except UnavailableError:
            raise
        except Exception:
            log.exception("The %s feed of %r could not be run", *feed.key)


def run(service: Service, feed: Feed, *, tick_s: int | None = None, by_hand: bool = False) -> None:
    """Run a feed, unless another thread or process has it, or has just run it."""
    with service.transaction() as db:
        state, now_s = feeds.lock(db, feed.key), tick_s or service.now_s(db)
        if state.is_leased or not (by_hand or _is_due(feed, state, now_s)):
            return
        if state.place != feed.place:
            state = FeedState(feed.place)
        state.leased_wall_s = lease_until_s(service)
        feeds.save(db, feed.key, state)
    fetching = Run(service, feed, state, now_s, by_hand)
    try:
        fetching.fetch()
        _finish(service, fetching)
    except UnavailableError:
        state.leased_wall_s = 0.0
        with service.transaction() as db:
            feeds.save(db, feed.key, state)
        raise


def _finish(service: Service, fetching: Run) -> None:
    feed, state, now_s = fetching.feed, fetching.state, fetching.now_s
    with service.transaction() as db:
        ahead = feed.stored(
            db, floor_s(now_s, QUARTER_S), calendar.published_until_s(feed.subject.zone, now_s)
        )
        usual_s = needs.next_try_s(feed, now_s, is_whole_ahead=not np.isnan(ahead.values).any())
        state.last_try_s, state.next_try_s = now_s, min([usual_s, *fetching.retries_s])
        state.leased_wall_s = 0.0
        feeds.save(db, feed.key, state)


def _priority(feed: Feed, state: FeedState) -> tuple[int, int]:
    """Order feeds by their last answer, or a zone polling for late prices would use up a shared limit."""
    answered_s = max((source.last_success_s or 0 for source in state.sources.values()), default=0)
    return list(KINDS).index(feed.key.kind), answered_s


def _is_due(feed: Feed, state: FeedState, now_s: int) -> bool:
    return not state.is_leased and (state.place != feed.place or (state.next_try_s or now_s) <= now_s)


def _poll(service: Service, kind: str) -> None:
    while not service.stopping.is_set():
        try:
            run_due(service, kinds=[kind])
        except UnavailableError as error:
            log.info("The %s feeds are put off: %s", kind, error)
        except Exception:
            log.exception("The %s feeds could not be run", kind)
        service.stopping.wait(_POLL_S)
