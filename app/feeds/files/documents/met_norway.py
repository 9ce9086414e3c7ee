"""Replies of MET Norway's Locationforecast 2.0, which has no solar radiation."""

from typing import Any

from app.core.errors import InvalidInputError
from app.feeds.files import kinds
from app.feeds.files.documents.conversion import values_of
from app.feeds.files.documents.errors import require_kind
from app.feeds.files.documents.fields import Record, as_record, as_records, as_text, field_in, field_of
from app.feeds.files.documents.periods import Periods, check_count, implied_durations_s, require_one_place
from app.feeds.files.kinds import Kind
from app.feeds.files.options import ReadOptions

KEYS = frozenset({"properties"})


def read(replies: list[Record], kind: Kind, options: ReadOptions) -> list[Periods]:
    require_kind(kinds.WEATHER, kind)
    check_count(len(replies), "replies")
    require_one_place([as_text(_inside(reply, "geometry", "coordinates")) for reply in replies])
    return [_read_reply(reply, options) for reply in replies]


def _read_reply(reply: Record, options: ReadOptions) -> Periods:
    if "timeseries" not in as_record(reply["properties"], "properties"):
        raise InvalidInputError("the JSON has no timeseries under properties, as a MET Norway forecast has")
    entries = as_records(_inside(reply, "properties", "timeseries"), "timeseries")
    temperatures = [_inside(entry, "data", "instant", "details", "air_temperature") for entry in entries]
    unit = _inside(reply, "properties", "meta", "units", "air_temperature")
    temperature_c = values_of(field_of("air_temperature", temperatures), kinds.TEMPERATURE, unit, options)
    start_s = field_in(entries, "time").times_s(options)
    return Periods(start_s, implied_durations_s(start_s), {kinds.TEMPERATURE: temperature_c})


def _inside(value: Any, *path: str) -> Any:
    for key in path:
        value = as_record(value, f"what holds {key}").get(key)
    return value
