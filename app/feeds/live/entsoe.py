"""The ENTSO-E Transparency Platform: day-ahead prices (A44) and imbalance prices (A85)."""

import io
import re
import zipfile
from dataclasses import dataclass, field

from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, ceil_s, floor_s, to_datetime
from app.feeds.files import kinds
from app.feeds.files.rows import Rows
from app.feeds.files.zones import eic_of
from app.feeds.live.source import Answer, Limit, Subject, Window, cut, read_pages
from app.feeds.live.web import FeedError, Web

_PAGE_SERIES = 100
_MAX_PAGES = 4
# A day may have four series, so 20 days fit on one page and no day is split between two pages.
_LONGEST_S = 20 * DAY_S
_LIMIT = Limit("entsoe", 400 // _MAX_PAGES, MINUTE_S)
_BAN_S = 10 * MINUTE_S


@dataclass(frozen=True)
class Entsoe:
    web: Web
    url: str
    token: str = field(repr=False)

    def serves(self, subject: Subject) -> bool:
        return subject.kind.is_price

    def windows(self, subject: Subject, start_s: int, end_s: int, now_s: int) -> list[Window]:
        return cut(start_s, end_s, _LONGEST_S, f"{self.url}/api", _LIMIT)

    def fetch(self, subject: Subject, window: Window, last_modified: str | None) -> Answer:
        query = _document(subject) | {
            "periodStart": f"{to_datetime(floor_s(window.start_s, HOUR_S)):%Y%m%d%H%M}",
            "periodEnd": f"{to_datetime(ceil_s(window.end_s, HOUR_S)):%Y%m%d%H%M}",
        }
        pages: list[Rows] = []
        for page in range(_MAX_PAGES):
            offset = {"offset": str(page * _PAGE_SERIES)} if page else {}
            reply = self.web.get(window.url, query | offset, {"SECURITY_TOKEN": self.token}, _BAN_S)
            pages += read_pages(self.web, reply, subject.kind, subject.zone)
            if _count(reply.content) != _PAGE_SERIES:
                return Answer(pages)
        raise FeedError(f"the reply goes on past {_MAX_PAGES} pages")


def _document(subject: Subject) -> dict[str, str]:
    code = eic_of(subject.zone)
    if subject.kind is kinds.REGULATING:
        return {"documentType": "A85", "controlArea_Domain": code}
    day_ahead = {"contract_MarketAgreement.type": "A01"}  # or intraday auctions would come too
    return {"documentType": "A44", "in_Domain": code, "out_Domain": code, **day_ahead}


def _count(content: bytes) -> int:
    """Count the items that the page limit applies to: an archive's documents, or a document's series."""
    if not content.startswith(b"PK"):
        return len(re.findall(rb"<TimeSeries[\s>]", content))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return len(archive.namelist())
