"""Files of prices and weather, on their way to the same use cases as lists of rows."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from fastapi import Request, Response

from app.api.files import XLSX, Endpoint, also_takes_file, is_not_json, json_reply
from app.api.read_options import SERIES_PARAMETERS, reading_with, with_parameters
from app.api.schemas.series import UploadOut
from app.core.errors import InvalidInputError
from app.core.series import Series
from app.core.timegrid import DAY_S, MINUTE_S, QUARTER_S, format_time
from app.feeds.files import kinds
from app.feeds.files.kinds import Kind
from app.feeds.files.series import parse_rows
from app.market import calendar
from app.service.enrolment import pools
from app.service.inputs import prices, weather
from app.service.inputs.uploads import Row, Upload

_MEDIA_TYPES = ("text/csv", XLSX, "application/xml", "application/zip", "application/octet-stream")
_FIRST_OBJECT = re.compile(rb"\s*+(\[\s*+)?\{([^{}\[\]]{0,10000})")
_OWN_KEY = re.compile(rb'"(?:start|\w+_eur_mwh|temperature_c)"\s*:')
# Energi Data Service's records, and Open-Meteo's reply for several places.
_LISTED_VENDOR_KEY = re.compile(rb'"(?:(?:Hour|Time)(?:UTC|DK)|latitude)"\s*:', re.I)


def is_series_file(content: bytes) -> bool:
    """Tell a service's own JSON from our rows by the keys of its first object."""
    if not (first := _FIRST_OBJECT.match(content)):
        return is_not_json(content)
    is_list, keys = first.groups()
    return not _OWN_KEY.search(keys) and bool(_LISTED_VENDOR_KEY.search(keys) if is_list else b":" in keys)


def takes_file(market: prices.Market | None = None) -> Callable[[Endpoint], Endpoint]:
    """Let a route take a file of a market's prices, or with no market, of weather."""
    handler = partial(put_price_file, market) if market else put_weather_file
    return also_takes_file(
        handler, media_types=_MEDIA_TYPES, is_file=is_series_file, parameters=SERIES_PARAMETERS
    )


def put_price_file(market: prices.Market, request: Request, content: bytes) -> Response:
    service, caller, zone = request.app.state.service, request.state.caller, request.path_params["zone"]
    calendar.time_zone(zone)
    kind = kinds.REGULATING if market is prices.REGULATING else kinds.PRICES
    prices.merge(service, caller, market, zone, [])  # refuses a key out of scope before the file is read
    series, notes = _read(request, content, kind, zone)
    upload = prices.merge(service, caller, market, zone, _rows(series, minutes=QUARTER_S // MINUTE_S), notes)
    sent = series[kind.main.name]
    return _reply(upload, prices.read(service, market, zone, sent.start_s, sent.end_s)[kind.main.name])


def put_weather_file(request: Request, content: bytes) -> Response:
    service, caller, pool_id = request.app.state.service, request.state.caller, request.path_params["pool"]
    series, notes = _read(request, content, kinds.WEATHER, pools.read(service, caller, pool_id).zone)
    return json_reply(UploadOut.of(weather.merge(service, caller, pool_id, _rows(series), notes)))


def _read(request: Request, content: bytes, kind: Kind, zone: str) -> tuple[dict[str, Series], list[str]]:
    with reading_with(request, zone) as options:
        rows = parse_rows(content, kind, options)
    max_days = request.app.state.service.config.max_range_days
    start_s, end_s = int(rows.start_s[0]), int(rows.start_s[-1] + rows.duration_s[-1])
    if end_s - start_s > max_days * DAY_S:
        span = f"from {format_time(start_s)} to {format_time(end_s)}"
        cause = f"the file runs {span}, longer than the limit of {max_days} days; send it in parts"
        raise InvalidInputError(cause, field="body")
    return {quantity.name: rows.series(quantity) for quantity in kind.quantities}, list(
        map(with_parameters, rows.notes)
    )


def _rows(series: Mapping[str, Series], **more: int) -> list[Row]:
    """Return a row for every quarter-hour, the unknown too, so that no value is held over a gap."""
    starts_s = next(iter(series.values())).starts_s
    columns = [np.where(np.isnan(each.values), None, each.values).tolist() for each in series.values()]  # type: ignore[call-overload]
    names = ["start", *series]
    return [
        dict(zip(names, row, strict=True), **more) for row in zip(starts_s.tolist(), *columns, strict=True)
    ]


def _reply(upload: Upload, stored: Series) -> Response:
    """Name the gaps over the whole file, with the blank rows at its ends."""
    gaps_s = stored.gaps_s(stored.start_s, stored.end_s)
    if upload.gaps_s and (earlier_s := upload.gaps_s[0])[0] < stored.start_s:
        gaps_s = [earlier_s, *(gap_s for gap_s in gaps_s if gap_s[0] >= earlier_s[1])]
    return json_reply(UploadOut.of(replace(upload, gaps_s=gaps_s)))
