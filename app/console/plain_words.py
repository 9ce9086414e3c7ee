"""Puts the service's messages, which are written for the API, into the form's words and local time."""

import re
from collections.abc import Mapping
from datetime import datetime

from app.console.wording import full_moment

# What a user typed stands in quotes, and is left exactly as it is.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_TIME = r"(?<![\w-])(?:19|2[01])\d\d-\d\d-\d\dT\d\d:\d\d:\d\dZ"
_PHRASES = {
    'PATCH it with {"retired": false} to bring it back': "it must be brought back first",
    "you PATCH its latitude and longitude": "its latitude and longitude are set, through the API",
    "give a tank's thermostat as comfort's min_c and max_c": "give a tank's thermostat as min_c and max_c",
    "only a water heater gives its thermostat here": "this is not a water heater",
    "send kW": "give kW",
    "send the request again": "try again",
    "send this again": "send the form again",
    "Input should be a valid number, unable to parse string as a number": "must be a number, such as 20.5",
    "Input should be": "must be",
    "String should have": "must have",
}
_PARTS = re.compile(
    rf"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})|{_QUOTED}|(?P<time>{_TIME})"
    r"|the parameter (?P<parameter>\w+)|\b(?P<name>[a-z]+(?:_[a-z]+)+)\b"
)
_AT_FAULT = re.compile(r"(?:comfort\.)?(\w+): ")


def plain(message: str, zone: str | None = None, labels: Mapping[str, str] | None = None) -> str:
    """`labels` has the form's label for each of the API's fields. Other names, as of columns, stay."""
    # A label ends in its unit, as in "Power, kW".
    names = {name: label.partition(",")[0] for name, label in (labels or {}).items()}

    def reworded(part: re.Match[str]) -> str:
        if part["phrase"]:
            return _PHRASES[part["phrase"]]
        if part["time"] and zone:
            return _local(part["time"], zone)
        name = part["parameter"] or part["name"]
        return f"“{names[name]}”" if name in names else part[0]

    start = ""
    if (fault := _AT_FAULT.match(message)) and labels is not None:
        if fault[1] in names:
            start, message = f"{names[fault[1]]}: ", message[fault.end() :]
        elif fault[1] in ("body", "comfort", "device", "id", "pool"):  # the rest says which is meant
            message = message[fault.end() :]
    return start + _PARTS.sub(reworded, message)


def _local(time: str, zone: str) -> str:
    try:
        return full_moment(int(datetime.fromisoformat(time).timestamp()), zone)
    except ValueError:  # it only looks like a time
        return time
