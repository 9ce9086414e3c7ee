"""The options of the file readers, which a command takes as flags, as query parameters."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from fastapi import Request
from pydantic import TypeAdapter, ValidationError

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.options import ReadOptions, describe

SERIES_PARAMETERS = {option.name: describe(option) for option in fields(ReadOptions) if option.name != "zone"}
DEVICE_PARAMETERS = {
    "unit": "Of the columns that name none: W, °F, or both as W,°F.",
    **{name: SERIES_PARAMETERS[name] for name in ("decimal_mark", "sheet")},
}
READING_PARAMETERS = {
    "device": "The id of the one device of a file that has no column for it.",
    **{name: SERIES_PARAMETERS[name] for name in ("time_zone", "date_order")},
    **DEVICE_PARAMETERS,
}

_OPTIONS = TypeAdapter(ReadOptions)
_FLAG = re.compile(rf"--({'|'.join(SERIES_PARAMETERS | READING_PARAMETERS).replace('_', '-')})\b")


@contextmanager
def reading_with(request: Request, zone: str | None = None) -> Iterator[ReadOptions]:
    """Give the request's options. An error from the block names parameters where it named flags."""
    try:
        yield _options(request, zone)
    except (InvalidInputError, TooLargeError) as error:
        message = _FLAG.sub(lambda flag: f"the parameter {flag[1].replace('-', '_')}", str(error))
        message = message.replace("--zone", "the zone in the address")
        raise type(error)(message, field=error.field or "body") from None


def _options(request: Request, zone: str | None) -> ReadOptions:
    given = {
        name: value for name, value in request.query_params.items() if name in SERIES_PARAMETERS and value
    }
    if given.get("time_zone", "").rstrip().count(" ") == 1:
        given["time_zone"] = given["time_zone"].replace(" ", "+")  # as an unescaped + arrives
    if "eur_rate" in given:
        given["eur_rate"] = given["eur_rate"].replace(",", ".")
    try:
        return _OPTIONS.validate_python({**given, "zone": zone})
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        raise InvalidInputError(f"{name}: {error.errors()[0]['msg']}", field=name) from None
