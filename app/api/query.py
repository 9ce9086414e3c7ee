"""Refuses a query parameter that a route would ignore, since its reply would answer another question."""

from collections.abc import Callable, Iterator
from typing import get_args, get_origin

from fastapi import Request
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute

from app.api import files
from app.api.read_options import is_dry_run_key, option_named, refuse_dry_run
from app.core.errors import InvalidInputError
from app.service.runtime.values import shown

# Firmware in the field cannot be corrected, and a scraper adds parameters of its own.
TAKE_ANY = {"POST /v1/measurements", "GET /v1/schedules", "GET /v1/clock", "GET /metrics"}
# The address names one record, which no parameter could narrow.
RECORDS = {"GET /v1/pools/{pool}", "GET /v1/devices/{device}"}
# A stray parameter must not hold these up. Only `dry_run` is refused, as they would act all the same.
URGENT = {"POST /v1/activations", "PUT /v1/pools/{pool}/release"}
_CACHE_BUSTER = "_"


def check_of(route: APIRoute) -> Callable[[Request], None]:
    """Return the check of the route's query. It takes what its signature and its file's reader declare."""
    names = {f"{method} {route.path_format}" for method in route.methods or ()}
    if names & (TAKE_ANY | RECORDS):
        return lambda _: None
    if names & URGENT:
        return refuse_dry_run
    intake = files.intake_of(route.endpoint)
    is_list = dict(_declared(route.dependant)) | dict.fromkeys(intake.parameters if intake else (), False)

    def check(request: Request) -> None:
        first_values: dict[str, str] = {}
        for key, value in request.query_params.multi_items():
            if key == _CACHE_BUSTER or request.path_params.get(key) == value:
                continue  # these change no answer
            if is_dry_run_key(key) and "dry_run" not in is_list:
                refuse_dry_run(request)  # lets `false` pass, which asks for what the route does
                continue
            # A file's options may be spelled as their flags are.
            name = key if key in is_list or not intake else option_named(key) or key
            if name not in is_list:
                takes = ", ".join(is_list) or "none"
                raise InvalidInputError(
                    f"{shown(key)} is not a known parameter; this route takes {takes}", field=key
                )
            if first_values.setdefault(name, value) != value and not is_list[name]:
                raise InvalidInputError(
                    f"{name}: is given twice, with different values; give one", field=name
                )

    return check


def _declared(dependant: Dependant) -> Iterator[tuple[str, bool]]:
    """Yield each parameter's name, and whether it may be repeated."""
    for field in dependant.query_params:
        kind = field.field_info.annotation
        yield field.alias, any(get_origin(each) is list for each in (kind, *get_args(kind)))
    for inner in dependant.dependencies:
        yield from _declared(inner)
