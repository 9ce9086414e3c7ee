"""A list of devices, as JSON or as a file, on its way to being enrolled or compared."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from fastapi import Request, Response

from app.api.device_files import parse_devices
from app.api.files import json_reply
from app.api.read_options import reading_with, with_parameters
from app.api.schemas.device_lists import EnrolmentOut
from app.api.schemas.files import ignored_warnings
from app.core.errors import ConflictError, InvalidInputError
from app.service.enrolment import device_lists, pools
from app.service.enrolment.device_lists import ListedDevice, OnConflict
from app.service.runtime.values import shown


class DeviceFile(NamedTuple):
    listed: list[ListedDevice]
    warnings: list[str]


def take_list(
    request: Request,
    listed: Sequence[ListedDevice],
    on_conflict: OnConflict,
    fingerprint: str | None,
    *,
    count: int,
) -> tuple[EnrolmentOut, int]:
    """Return the reply and its status. Of `count` devices, those that are not new are unchanged."""
    asker = request.app.state.service, request.state.caller, request.path_params["pool"]
    if fingerprint is not None and on_conflict is not OnConflict.UPDATE:
        raise InvalidInputError("fingerprint: goes only with on_conflict=update", field="fingerprint")
    if on_conflict is OnConflict.PREVIEW:
        return EnrolmentOut.of(device_lists.compare(*asker, listed)), 200
    if on_conflict is OnConflict.UPDATE:
        reply = EnrolmentOut.of(device_lists.update(*asker, listed, fingerprint=fingerprint))
    else:
        enrolled, warnings = device_lists.enrol(*asker, listed)
        reply = EnrolmentOut(enrolled=enrolled, unchanged=count - enrolled, warnings=warnings or None)
    return reply, 201 if reply.enrolled else 200


def enrol_from_file(request: Request, content: bytes) -> Response:
    on_conflict = request.query_params.get("on_conflict", OnConflict.REFUSE)
    if on_conflict not in list(OnConflict):
        cause = f"{shown(on_conflict)} is none of {', '.join(OnConflict)}"
        raise InvalidInputError(f"on_conflict: {cause}", field="on_conflict")
    with device_file(request, content, may_update=on_conflict != OnConflict.REFUSE) as (listed, warnings):
        fingerprint, count = request.query_params.get("fingerprint"), len({each.id for each in listed})
        reply, status = take_list(request, listed, OnConflict(on_conflict), fingerprint, count=count)
    reply.warnings = warnings + (reply.warnings or []) or None
    return json_reply(reply, status)


@contextmanager
def device_file(request: Request, content: bytes, *, may_update: bool) -> Iterator[DeviceFile]:
    """Give a file's devices. An error from the block names a line where it named a place in the list."""
    service, caller = request.app.state.service, request.state.caller
    kind = pools.read(service, caller, request.path_params["pool"]).kind
    with reading_with(request) as options:
        listed, records = parse_devices(
            content, options, service.config.max_rows, kind, may_update=may_update
        )
    try:
        yield DeviceFile(
            listed, ignored_warnings(records.ignored) + list(map(with_parameters, records.all_notes()))
        )
    except (InvalidInputError, ConflictError) as error:
        if not (row := re.match(r"\[(\d+)\]\.(?:\w+\.)?(\w+)", str(error))):
            raise
        cause = str(error)[row.end() :].replace("send kW", "name the column rated_w, or send kW")
        cause = re.sub(r"at \[(\d+)\]$", lambda other: f"on line {records.lines[int(other[1])]}", cause)
        raise type(error)(f"line {records.lines[int(row[1])]}: {row[2]}{cause}", field=row[2]) from None
