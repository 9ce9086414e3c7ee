"""MET Norway's Locationforecast, under its terms: https://api.met.no/doc/TermsOfService"""

from dataclasses import dataclass

from app.core.timegrid import HOUR_S, MINUTE_S, floor_s
from app.feeds.live.source import Answer, Limit, Subject, Window, read_pages
from app.feeds.live.web import Web

_LIMIT = Limit("met-norway", 20, 1)
_THROTTLED_S = 10 * MINUTE_S
_DEPRECATED = "this version of the forecast is deprecated, and will end; upgrade heatpool"


@dataclass(frozen=True)
class MetNorway:
    web: Web
    url: str

    def serves(self, subject: Subject) -> bool:
        return subject.place is not None

    def windows(self, subject: Subject, start_s: int, end_s: int, now_s: int) -> list[Window]:
        """Return a single call, since the service has no history and always sends its whole forecast."""
        url = f"{self.url}/weatherapi/locationforecast/2.0/compact"
        return [Window(max(start_s, floor_s(now_s, HOUR_S)), end_s, url, _LIMIT)]

    def fetch(self, subject: Subject, window: Window, last_modified: str | None) -> Answer:
        latitude, longitude = subject.coordinates
        headers = {"If-Modified-Since": last_modified} if last_modified else {}
        reply = self.web.get(window.url, {"lat": latitude, "lon": longitude}, headers, _THROTTLED_S)
        is_unchanged = reply.status == 304
        modified = reply.headers.get("Last-Modified", last_modified if is_unchanged else "")
        return Answer(
            pages=()
            if is_unchanged
            else [rows.held_over_wide_steps() for rows in read_pages(self.web, reply, subject.kind)],
            is_unchanged=is_unchanged,
            valid_for_s=reply.seconds_until("Expires"),
            last_modified=modified if modified and modified.isascii() and modified.isprintable() else None,
            warning=_DEPRECATED if reply.status == 203 else None,
        )
