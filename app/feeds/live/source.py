"""The types and helpers that all live sources share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from app.core.errors import HeatpoolError
from app.feeds.files.documents import NoDataError, read_document
from app.feeds.files.kinds import Kind
from app.feeds.files.options import ReadOptions
from app.feeds.files.rows import Rows
from app.feeds.live.web import FeedError, Reply, Web


class Subject(NamedTuple):
    """What to fetch: a zone's prices, or the weather at a latitude and longitude."""

    kind: Kind
    zone: str
    place: tuple[float, float] | None = None

    @property
    def coordinates(self) -> list[str]:
        """Round to four decimals, about ten metres, since MET Norway refuses more."""
        return [f"{degrees:.4f}" for degrees in self.place or ()]


class Limit(NamedTuple):
    """A service's rate limit, which all zones, pools and processes share."""

    name: str
    calls: int
    within_s: int


class Window(NamedTuple):
    """The span of time that one call asks for, and the address to call."""

    start_s: int
    end_s: int
    url: str
    limit: Limit


@dataclass(frozen=True)
class Answer:
    pages: Sequence[Rows] = ()  # none for an empty or unchanged reply
    is_unchanged: bool = False
    valid_for_s: int = 0  # the same call may not be repeated sooner
    last_modified: str | None = None
    warning: str | None = None


class Source(Protocol):
    def serves(self, subject: Subject) -> bool: ...

    def windows(self, subject: Subject, start_s: int, end_s: int, now_s: int) -> list[Window]:
        """Split the part of a span that the source can supply into calls, oldest first."""

    def fetch(self, subject: Subject, window: Window, last_modified: str | None) -> Answer:
        """Return at least the window, as far as the source has it, or raise `FeedError`."""


def cut(start_s: int, end_s: int, longest_s: int, url: str, limit: Limit) -> list[Window]:
    """Split a span into windows from its end, so that the newest days come in one call."""
    ends_s = reversed(range(end_s, start_s, -longest_s))
    return [Window(max(each_s - longest_s, start_s), each_s, url, limit) for each_s in ends_s]


def read_pages(web: Web, reply: Reply, kind: Kind, zone: str | None = None) -> list[Rows]:
    """Return the reply's rows, or nothing if it says that there are none."""
    if reply.status == 204:
        return []
    try:
        rows = read_document(reply.content, kind, ReadOptions(zone=zone))
    except NoDataError:
        return []
    except HeatpoolError as error:
        raise FeedError(f"the reply cannot be used: {web.quoted(str(error))}") from None
    if rows is None:
        start = web.quoted(reply.content.decode(errors="replace"))[:80]
        raise FeedError(f"the reply is not a document of {kind.name}; it begins {start!r}")
    return [rows]
