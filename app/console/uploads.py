"""The actions that take a file. The API's own handlers read it, so the limits and the errors are the same."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response

from app.api.read_options import READING_PARAMETERS, SERIES_PARAMETERS
from app.api.reading_files import post_reading_file
from app.api.series_files import put_price_file, put_weather_file
from app.console.forms import POOL, Action, Done, Field, Values
from app.console.guard import Visit
from app.console.links import pool_url, url
from app.console.wording import counted, full_moment
from app.service.access import audit
from app.service.enrolment import pools
from app.service.inputs import prices
from app.service.runtime.values import parse_time_s

_MARKETS = {"day-ahead": prices.DAY_AHEAD, "regulating": prices.REGULATING, "forecast": prices.FORECAST}


def upload_request(visit: Visit, values: Values, **path: str) -> Request:
    """Return the request that the API would have got for this form."""
    known = SERIES_PARAMETERS | READING_PARAMETERS
    options = urlencode({name: value for name, value in values.items() if name in known and value != ""})
    return Request({**visit.request.scope, "path_params": path, "query_string": options.encode()})


def _hand_over(
    visit: Visit, action: str, handler: Callable[[Request, bytes], Response], values: Values, **path: str
) -> dict[str, Any]:
    content, target = values["file"], next(iter(path.values()), values.get("device") or "measurements")
    reply = json.loads(bytes(handler(upload_request(visit, values, **path), content).body))
    detail = {name: count for name, count in reply.items() if isinstance(count, int)}
    audit.record(
        visit.service, visit.caller, action, target, pool_id=path.get("pool"), detail=detail, content=content
    )
    return reply


def _upload_readings(visit: Visit, values: Values) -> Done:
    is_dry_run = str(values.get("dry_run")).lower() == "true"
    action, stored = ("check measurements", "Would store") if is_dry_run else ("add measurements", "Stored")
    reply = _hand_over(visit, action, post_reading_file, values)
    notice = f"{stored} {counted(reply['accepted'], 'reading')}; {reply['duplicates']:,} were there already."
    if reply["rejected"]:
        first = reply["rejected"][0]["reason"]
        notice += f" Rejected {counted(reply['rejected_rows'], 'row')}, the first on {first}."
    return Done(url("devices"), notice + warned(reply.get("warnings", [])))


def _upload_prices(visit: Visit, values: Values) -> Done:
    pool = pools.read(visit.service, visit.caller, values["pool"])
    reply = _hand_over(
        visit,
        f"set {values['market']} prices",
        partial(put_price_file, _MARKETS[values["market"]]),
        values,
        zone=pool.zone,
    )
    return Done(pool_url(pool.id), _merged(reply, f"prices for {pool.zone}", pool.zone))


def _upload_weather(visit: Visit, values: Values) -> Done:
    pool = pools.read(visit.service, visit.caller, values["pool"])
    reply = _hand_over(visit, "set weather", put_weather_file, values, pool=pool.id)
    return Done(pool_url(pool.id), _merged(reply, "weather", pool.zone))


def _merged(reply: dict[str, Any], what: str, zone: str) -> str:
    notice = f"Read {counted(reply['intervals'], 'quarter-hour')} of {what}; {reply['changed']:,} changed."
    if gaps := reply["gaps"]:
        first = full_moment(parse_time_s(gaps[0]["start"], "start"), zone)
        notice += f" Still unknown: {counted(len(gaps), 'gap')}, the first from {first}."
    return notice + warned(reply.get("warnings", []))


def warned(warnings: Iterable[str]) -> str:
    return "".join(f" Warning: {warning}." for warning in warnings)


def file_fields(hint: str, parameters: Mapping[str, str]) -> list[Field]:
    options = [
        Field(
            name,
            name.replace("_", " ").capitalize().replace("Eur", "EUR"),
            hint=meaning,
            is_required=False,
            is_folded=True,
        )
        for name, meaning in parameters.items()
    ]
    return [Field("file", "File", "file", hint), *options]


_AS_DOWNLOADED = "CSV, xlsx, JSON or XML, as it was downloaded."
_MARKET = Field("market", "Prices", "choice", choices=[(name, name.capitalize()) for name in _MARKETS])
ACTIONS = (
    Action(
        "upload-measurements",
        "Upload measurements",
        "Stores the past readings of enrolled devices. Their pools learn from them at once.",
        "Upload measurements",
        _upload_readings,
        file_fields(
            "CSV or xlsx with power, energy or temperatures, or Home Assistant's history.", READING_PARAMETERS
        ),
    ),
    Action(
        "upload-prices",
        "Upload prices",
        "Merges them into those of the pool's zone, which all pools there share.",
        "Upload prices",
        _upload_prices,
        [POOL, _MARKET, *file_fields(_AS_DOWNLOADED, SERIES_PARAMETERS)],
    ),
    Action(
        "upload-weather",
        "Upload weather",
        "Merges recorded or forecast weather into the pool's. The newest wins.",
        "Upload weather",
        _upload_weather,
        [POOL, *file_fields(_AS_DOWNLOADED, SERIES_PARAMETERS)],
    ),
)
