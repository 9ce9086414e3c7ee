"""Open-Meteo's forecast and its archive: https://open-meteo.com/en/docs"""

from dataclasses import dataclass, field

from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, ceil_s, floor_s, to_datetime
from app.feeds.live.source import Answer, Limit, Subject, Window, cut, read_pages
from app.feeds.live.web import Web

_RECENT_S = 60 * DAY_S  # The forecast service accepts 92 past days, but the oldest may be empty.
_LONGEST_S = 366 * DAY_S
_LIMIT = Limit("open-meteo", 80, MINUTE_S)  # under the free 5,000 an hour
_THROTTLED_S = 10 * MINUTE_S


@dataclass(frozen=True)
class OpenMeteo:
    web: Web
    url: str
    archive_url: str
    api_key: str | None = field(repr=False)

    def serves(self, subject: Subject) -> bool:
        return subject.place is not None

    def windows(self, subject: Subject, start_s: int, end_s: int, now_s: int) -> list[Window]:
        recent_s = floor_s(now_s - _RECENT_S, DAY_S)
        return [
            *cut(start_s, min(end_s, recent_s), _LONGEST_S, f"{self.archive_url}/v1/archive", _LIMIT),
            *cut(max(start_s, recent_s), end_s, _LONGEST_S, f"{self.url}/v1/forecast", _LIMIT),
        ]

    def fetch(self, subject: Subject, window: Window, last_modified: str | None) -> Answer:
        latitude, longitude = subject.coordinates
        query = {
            "latitude": latitude,
            "longitude": longitude,
            "hourly": "temperature_2m,shortwave_radiation",
            "timezone": "GMT",  # a named zone would apply today's offset across a clock change
            "start_date": f"{to_datetime(window.start_s):%Y-%m-%d}",
            # An hour's radiation is stamped with its end.
            "end_date": f"{to_datetime(ceil_s(window.end_s, HOUR_S)):%Y-%m-%d}",
        }
        key = {"apikey": self.api_key} if self.api_key else {}
        reply = self.web.get(window.url, query | key, {}, _THROTTLED_S)
        return Answer(read_pages(self.web, reply, subject.kind))
