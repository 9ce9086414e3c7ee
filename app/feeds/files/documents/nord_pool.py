"""Replies of Nord Pool's data portal: DayAheadPrices and DayAheadPriceIndices."""

import numpy as np

from app.core.errors import InvalidInputError
from app.feeds.files import kinds
from app.feeds.files.documents.conversion import price_unit, values_of
from app.feeds.files.documents.errors import require_kind
from app.feeds.files.documents.fields import Record, as_record, as_records, as_text, field_in, field_of
from app.feeds.files.documents.periods import STEPS_S, Periods, check_count
from app.feeds.files.kinds import Kind
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import quote
from app.feeds.files.zones import pick_zone

KEYS = frozenset({"multiareaentries", "multiindexentries"})


def read(replies: list[Record], kind: Kind, options: ReadOptions) -> list[Periods]:
    require_kind(kinds.PRICES, kind)
    check_count(len(replies), "replies")
    days = [
        (reply, entries) for reply in replies for key in KEYS if (entries := as_records(reply.get(key), key))
    ]
    areas = {area for _, entries in days for entry in entries for area in _prices(entry)}
    if not areas:
        return []
    area = pick_zone(areas, options.zone)
    return [_read_day(reply, entries, area, options) for reply, entries in days]


def _prices(entry: Record) -> Record:
    return as_record(entry.get("entryperarea"), "entryPerArea")


def _read_day(reply: Record, entries: list[Record], area: str, options: ReadOptions) -> Periods:
    market = as_text(reply.get("market") or "DayAhead")
    if "dayahead" not in market.lower():
        raise InvalidInputError(f"these are prices of the market {quote(market)}, not of DayAhead")
    start_s = field_in(entries, "deliveryStart").times_s(options)
    ends = field_in(entries, "deliveryEnd")
    duration_s = ends.times_s(options) - start_s
    if (odd := ~np.isin(duration_s, STEPS_S)).any():
        raise ends.fault(int(odd.argmax()), "is not 15, 30 or 60 minutes after deliveryStart")

    unit = price_unit(as_text(reply.get("currency") or "").strip().upper(), "MWH", options)
    # An exchange rate of exactly 1 is a placeholder, and is ignored.
    rate = field_of("exchangeRate", [reply.get("exchangerate")], "reply").numbers()[0]
    file_rate = float(rate) if 0 < rate < np.inf and rate != 1 else None
    prices = field_of(area.upper(), [_prices(entry).get(area) for entry in entries])
    price_eur_mwh = values_of(prices, kinds.PRICE, unit, options, file_rate=file_rate)
    return Periods(start_s, duration_s, {kinds.PRICE: price_eur_mwh})
