"""What each kind of feed should hold at a given time, and when to look again."""

import zlib
from typing import NamedTuple

from app.core.records import DAILY_SPAN
from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, QUARTER_S, SLOT_S, floor_s
from app.feeds.files import kinds
from app.market import calendar
from app.service.feeds.catalog import Feed

_REVISED_S = 7 * DAY_S  # a suspended imbalance price follows on the next working day
_IMBALANCE_LAG_S = 2 * HOUR_S
_FORECAST_S = 7 * DAY_S


class Need(NamedTuple):
    """The first source that answers renews what is stored from `renew_s`, and fills gaps, until `end_s`.

    The next is asked only for the gaps before `required_s`.
    """

    renew_s: int
    required_s: int
    end_s: int


def need_of(feed: Feed, now_s: int, last_success_s: int | None, *, is_sweep: bool, by_hand: bool) -> Need:
    hour_s = floor_s(now_s, HOUR_S)
    if feed.subject.kind is kinds.PRICES:
        end_s = calendar.published_until_s(feed.subject.zone, now_s)
        return Need(hour_s - _REVISED_S if by_hand else end_s, end_s, end_s)
    if feed.subject.kind is kinds.REGULATING:
        renew_s = hour_s - (_REVISED_S if is_sweep else _IMBALANCE_LAG_S)
        return Need(renew_s, hour_s - _IMBALANCE_LAG_S, floor_s(now_s, QUARTER_S))
    # After an outage, fetch again from the last success, so that recorded weather replaces forecasts.
    renew_s = floor_s(min(last_success_s or now_s, now_s), HOUR_S)
    return Need(renew_s, hour_s + DAILY_SPAN.ahead_s, hour_s + _FORECAST_S)


def next_try_s(feed: Feed, now_s: int, *, is_whole_ahead: bool) -> int:
    if feed.subject.kind is kinds.REGULATING:
        return floor_s(now_s, QUARTER_S) + QUARTER_S
    if feed.subject.kind is kinds.WEATHER:
        # Each pool has its own minute, as MET Norway asks, and finishes before the hourly plan at :55.
        offset_s = MINUTE_S + zlib.crc32(feed.key.owner.encode()) % (49 * MINUTE_S)
        return floor_s(now_s - offset_s, HOUR_S) + HOUR_S + offset_s
    if not is_whole_ahead:
        return floor_s(now_s, SLOT_S) + SLOT_S
    publication_s = calendar.publication_s(calendar.next_auction_day(now_s))
    return min(publication_s, now_s + HOUR_S) if publication_s > now_s else now_s + HOUR_S
