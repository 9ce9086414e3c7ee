"""One run of one feed: ask each source in turn for what is still wanted, and store it as an upload."""

import logging
import time
from dataclasses import dataclass, field

import numpy as np

from app.core.errors import HeatpoolError, UnavailableError
from app.core.series import Series
from app.core.timegrid import DAY_S, MINUTE_S, QUARTER_S, floor_s
from app.feeds.live.source import Answer, Source, Window
from app.feeds.live.web import FeedError
from app.service.feeds.catalog import Feed, web_of
from app.service.feeds.needs import need_of
from app.service.feeds.storing import store
from app.service.runtime.context import Service
from app.store import feeds
from app.store.feeds import FeedState, SourceState

log = logging.getLogger(__name__)

_RECENT_S = 2 * DAY_S  # older gaps may be permanent, so they are asked for only once a day
_LONGEST_BACKOFF_S = 15 * MINUTE_S
_LEASE_TIMEOUTS = 4  # a call may have four pages


def lease_until_s(service: Service) -> float:
    return time.time() + _LEASE_TIMEOUTS * service.config.feed_timeout_s + MINUTE_S


@dataclass
class Run:
    """The holder of a feed's lease. No transaction is open while it waits for a source."""

    service: Service
    feed: Feed
    state: FeedState
    now_s: int
    by_hand: bool
    retries_s: list[int] = field(default_factory=list)
    is_renewed: bool = False  # whether an earlier source has the newest data
    is_pacing: bool = False  # whether a source waits for its rate limit; the next one is then not tried

    def fetch(self) -> None:
        for name, source in self.feed.sources.items():
            state = self.state.sources.setdefault(name, SourceState())
            if not self.by_hand and state.retry_s is not None and state.retry_s > self.now_s:
                self.retries_s.append(state.retry_s)
            elif not self.is_pacing:
                self._try(name, source, state)

    def _try(self, name: str, source: Source, state: SourceState) -> None:
        try:
            self._ask(name, source, state)
        except UnavailableError:
            raise
        except Exception as error:
            # No traceback is logged, since the errors behind this one may hold a secret.
            text = str(error) if isinstance(error, HeatpoolError) else f"{type(error).__name__}: {error}"
            state.error = text if isinstance(error, FeedError) else web_of(self.service.config).quoted(text)
            backoff_s = min(MINUTE_S << min(state.failures, 10), _LONGEST_BACKOFF_S)
            state.failures += 1
            state.failing_since_s = state.failing_since_s or self.now_s
            state.retry_s = self.now_s + max(backoff_s, error.pause_s if isinstance(error, FeedError) else 0)
            self.retries_s.append(state.retry_s)
            log.warning("The %s feed of %r failed at %s: %s", *self.feed.key, name, state.error)

    def _ask(self, name: str, source: Source, state: SourceState) -> None:
        if state.expires_s is not None and state.expires_s > self.now_s:
            self.is_renewed |= not state.failures
            return
        is_sweep = self.by_hand or state.swept_s is None or state.swept_s + DAY_S <= self.now_s
        wanted = self._wanted(state, is_sweep)
        asked = Series(wanted.start_s, wanted.values.copy())
        if state.failures and not self.is_renewed:
            asked.values[-1:] = 1  # probe whether it has recovered, even if another filled the gaps
        is_first = not self.is_renewed
        for window in reversed(source.windows(self.feed.subject, asked.start_s, asked.end_s, self.now_s)):
            starts_s = (
                window.start_s + np.flatnonzero(asked.window(window.start_s, window.end_s) > 0) * QUARTER_S
            )
            if len(starts_s) == 0:
                continue
            window = window._replace(start_s=int(starts_s[0]), end_s=int(starts_s[-1]) + QUARTER_S)
            answer = self._call(source, window, state)
            if answer is None:
                return
            part = wanted.between(window.start_s, window.end_s)
            stored = sum(store(self.service, self.feed, rows, part) for rows in answer.pages)
            has_data, is_price = stored > 0 or answer.is_unchanged, self.feed.subject.kind.is_price
            self._note(state, answer, has_data)
            if has_data and (is_first or (is_price and window.end_s > self.now_s)):
                self.is_renewed, self.state.last_success_s, self.state.source = True, self.now_s, name
            if not (has_data or self.is_renewed or is_price):
                raise FeedError("the reply holds no forecast")
        state.failures, state.failing_since_s, state.retry_s, state.error = 0, None, None, None
        state.swept_s = self.now_s if is_sweep else state.swept_s
        self.is_renewed |= not wanted.values.any()

    def _wanted(self, state: SourceState, is_sweep: bool) -> Series:
        """Return 1 for each quarter-hour to fetch, and 0 for the others."""
        config, last_s = self.service.config, state.last_success_s or self.state.last_success_s
        need = need_of(self.feed, self.now_s, last_s, is_sweep=is_sweep, by_hand=self.by_hand)
        history_s = self.now_s - config.feed_history_days * DAY_S
        swept_s = min(history_s, state.swept_s or history_s)  # an outage may be longer than the history
        start_s = floor_s(swept_s if is_sweep else max(history_s, self.now_s - _RECENT_S), DAY_S)
        with self.service.transaction() as db:
            stored = self.feed.stored(db, start_s, need.required_s if self.is_renewed else need.end_s)
        is_renewable = (stored.starts_s >= need.renew_s) & (not self.is_renewed)
        return Series(start_s, (np.isnan(stored.values) | is_renewable).astype(float))

    def _call(self, source: Source, window: Window, state: SourceState) -> Answer | None:
        """Fetch one window. Return None if the source's rate limit does not allow it yet."""
        if self.service.stopping.is_set():
            raise UnavailableError("the service is stopping")
        name, calls, within_s = window.limit
        self.state.leased_wall_s = lease_until_s(self.service)
        with self.service.transaction() as db:
            feeds.save(db, self.feed.key, self.state)
            hold = feeds.take_call(db, name, self._present_s(), calls=calls, within_s=within_s)
        if hold is not None:
            if hold.cause is not None:
                raise FeedError(hold.cause, hold.until_s - self.now_s)
            self.retries_s.append(hold.until_s)
            self.is_pacing = True
            return None
        try:
            return source.fetch(self.feed.subject, window, state.last_modified)
        except FeedError as error:
            if error.pause_s:
                with self.service.transaction() as db:
                    feeds.hold(db, name, self._present_s() + error.pause_s, str(error))
            raise

    def _present_s(self) -> int:
        return self.now_s if self.service.has_manual_clock else int(time.time())

    def _note(self, state: SourceState, answer: Answer, has_data: bool) -> None:
        state.last_success_s = self.now_s
        state.expires_s = self._present_s() + answer.valid_for_s if answer.valid_for_s else None
        state.last_modified = answer.last_modified if has_data else None
        if not answer.is_unchanged:
            state.warning = answer.warning
