"""The options of the file readers, which a command takes as flags, as query parameters."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from difflib import get_close_matches

from fastapi import Request
from pydantic import TypeAdapter, ValidationError

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.homes.energy import parse_energy_as
from app.feeds.files.homes.headings import column_option
from app.feeds.files.homes.telemetry import Layout
from app.feeds.files.options import ENERGY_AS, ReadOptions, describe
from app.service.runtime.values import shown
from app.store.measurements import VALUE_NAMES

SERIES_PARAMETERS = {option.name: describe(option) for option in fields(ReadOptions) if option.name != "zone"}
DEVICE_PARAMETERS = {
    "unit": "Of the columns that name none: W, °F, or both as W,°F.",
    **{name: SERIES_PARAMETERS[name] for name in ("decimal_mark", "sheet")},
}
_COLUMNS = {column_option(name): name for name in ("device", "time", *VALUE_NAMES)}
READING_PARAMETERS = {
    "device": "The id of the one device of a file that has no column for it.",
    **{name: SERIES_PARAMETERS[name] for name in ("time_zone", "date_order")},
    **DEVICE_PARAMETERS,
    "energy_as": ENERGY_AS,
    "dry_run": "Give true to check the file and store nothing. Stored readings are never replaced.",
    **{option: f"The header, number or sensor that holds {name}." for option, name in _COLUMNS.items()},
}

_BY_LETTERS = {name.replace("_", ""): name for name in SERIES_PARAMETERS | READING_PARAMETERS}
# As `fit house` takes --indoor for --indoor-column.
_BY_LETTERS |= {name.replace("_", "").removesuffix("column"): name for name in list(_COLUMNS)[1:]}
_LONG_NAMES = [letters for letters, name in _BY_LETTERS.items() if letters == name.replace("_", "")]
_MISTAKEN = {"currency": "unit", "tz": "time_zone", "rate": "eur_rate", "exchangerate": "eur_rate"}
_OPTIONS = TypeAdapter(ReadOptions)
_FLAG = re.compile(rf"--({'|'.join(SERIES_PARAMETERS | READING_PARAMETERS).replace('_', '-')})(?![\w-])")


@contextmanager
def reading_with(
    request: Request, zone: str | None = None, *, has_dry_run: bool = False
) -> Iterator[ReadOptions]:
    """Give the request's options. An error from the block names parameters where it named flags."""
    if not has_dry_run:
        refuse_dry_run(request)
    try:
        yield _options(request, zone)
    except (InvalidInputError, TooLargeError) as error:
        raise type(error)(with_parameters(str(error)), field=error.field or "body") from None


def with_parameters(message: str) -> str:
    """Return a reader's message with the API's parameters in place of the commands' flags."""
    message = _FLAG.sub(lambda flag: f"the parameter {flag[1].replace('-', '_')}", message)
    return message.replace("--zone", "the zone in the address")


def layout_of(request: Request) -> Layout:
    given = _given(request)
    columns = {name: given[option] for option, name in _COLUMNS.items() if option in given}
    return Layout(given.get("device"), columns, parse_energy_as(given.get("energy_as")))


def is_dry_run(request: Request) -> bool:
    """An unclear value is refused, since taking it for false would store the file."""
    sent = {value.lower() for key, value in request.query_params.multi_items() if is_dry_run_key(key)}
    if sent not in (set(), {"true"}, {"false"}):
        raise InvalidInputError("dry_run: must be true or false", field="dry_run")
    return "true" in sent


def is_dry_run_key(key: str) -> bool:
    return _letters(key) == "dryrun"


def refuse_dry_run(request: Request) -> None:
    if is_dry_run(request):
        raise InvalidInputError("dry_run: only a file of measurements has a dry run", field="dry_run")


def _letters(key: str) -> str:
    return re.sub(r"[-_ ]", "", key.lower())


def _given(request: Request) -> dict[str, str]:
    return {
        name: value for key, value in request.query_params.items() if value and (name := option_named(key))
    }


def _options(request: Request, zone: str | None) -> ReadOptions:
    given = {name: value for name, value in _given(request).items() if name in SERIES_PARAMETERS}
    if given.get("time_zone", "").rstrip().count(" ") == 1:
        given["time_zone"] = given["time_zone"].replace(" ", "+")  # as an unescaped + arrives
    if "eur_rate" in given:
        given["eur_rate"] = given["eur_rate"].replace(",", ".")
    try:
        return _OPTIONS.validate_python({**given, "zone": zone})
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        raise InvalidInputError(f"{name}: {error.errors()[0]['msg']}", field=name) from None


def option_named(key: str) -> str | None:
    """Return the option that a parameter names. One that nearly does is refused, or the file is misread."""
    letters = _letters(key)
    if letters in _BY_LETTERS:
        return _BY_LETTERS[letters]
    close = [_BY_LETTERS[each] for each in get_close_matches(letters, _LONG_NAMES, cutoff=0.75)]
    if meant := _MISTAKEN.get(letters) or next(iter(close), None):
        raise InvalidInputError(f"{shown(key)} is not a known parameter; use {meant}", field=key)
    return None
