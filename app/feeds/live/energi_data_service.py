"""Energinet's Energi Data Service: https://www.energidataservice.dk/guides/api-guides"""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from app.core.timegrid import DAY_S, HOUR_S, MINUTE_S, floor_s, to_datetime, to_epoch_s
from app.feeds.files import kinds
from app.feeds.live.source import Answer, Limit, Subject, Window, cut, read_pages
from app.feeds.live.web import Web

_QUARTER_PRICES_S = to_epoch_s(datetime(2025, 9, 30, 22, tzinfo=UTC))
_QUARTER_IMBALANCE_S = to_epoch_s(datetime(2025, 3, 4, 11, 15, tzinfo=UTC))
_NEVER_S = 2**62
_AREAS = {kinds.PRICES: ("DK1", "DK2", "DE", "NO2", "SE3", "SE4"), kinds.REGULATING: ("DK1", "DK2")}


class _DataSet(NamedTuple):
    name: str
    start_s: int
    end_s: int
    longest_days: int  # keeps a reply under about 6 MB
    calls: int
    within_s: int


# Energinet publishes no rate limits. Users have reported these, and retired data sets have the lowest.
_DATA_SETS = {
    kinds.PRICES: (
        _DataSet("Elspotprices", 0, _QUARTER_PRICES_S, 1830, 1, 5 * MINUTE_S),
        _DataSet("DayAheadPrices", _QUARTER_PRICES_S, _NEVER_S, 366, 3, 10),
    ),
    kinds.REGULATING: (
        _DataSet("RegulatingBalancePowerdata", 0, _QUARTER_IMBALANCE_S, 366, 1, 5 * MINUTE_S),
        _DataSet("ImbalancePrice", _QUARTER_IMBALANCE_S, _NEVER_S, 92, 3, 10),
    ),
}


@dataclass(frozen=True)
class EnergiDataService:
    web: Web
    url: str

    def serves(self, subject: Subject) -> bool:
        return _area(subject) in _AREAS.get(subject.kind, ())

    def windows(self, subject: Subject, start_s: int, end_s: int, now_s: int) -> list[Window]:
        return [
            window
            for each in _DATA_SETS[subject.kind]
            for window in cut(
                max(start_s, each.start_s),
                min(end_s, each.end_s),
                each.longest_days * DAY_S,
                f"{self.url}/dataset/{each.name}",
                Limit(f"energi-data-service/{each.name}", each.calls, each.within_s),
            )
        ]

    def fetch(self, subject: Subject, window: Window, last_modified: str | None) -> Answer:
        query = {
            "start": _minute(floor_s(window.start_s, HOUR_S)),  # an hourly row is found by its start
            "end": _minute(window.end_s),
            "timezone": "UTC",  # Otherwise start and end are taken as Danish time.
            "filter": json.dumps({"PriceArea": [_area(subject)]}, separators=(",", ":")),
            "limit": "0",  # every row; the default is the first 100
        }
        reply = self.web.get(window.url, query, {}, window.limit.within_s)
        return Answer(read_pages(self.web, reply, subject.kind, _area(subject)))


def _area(subject: Subject) -> str:
    return "DE" if subject.zone == "DE-LU" else subject.zone


def _minute(time_s: int) -> str:
    return f"{to_datetime(time_s):%Y-%m-%dT%H:%M}"
