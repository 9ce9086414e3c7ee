"""Uploading a list of devices. One that differs from what is stored is shown first, and applied on request.

The page carries the rows in question back in its form, so nothing waits on the server, and any process can
take the second step.
"""

import zlib
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Sequence

import numpy as np
from fastapi import Response
from pydantic import TypeAdapter
from pydantic_core import to_json

from app.api.csv_reply import csv_reply, number_cells, text_cell
from app.api.device_lists import device_file
from app.api.read_options import DEVICE_PARAMETERS
from app.api.schemas.common import DeviceId, Number
from app.api.schemas.pools import DeviceKind, SgReadyVersion
from app.console.choosing import choose_pool
from app.console.forms import POOL, Action, Done, Values
from app.console.guard import PREVIEWED, Form, Visit
from app.console.links import url
from app.console.rendering import render
from app.console.uploads import file_fields, upload_request, warned
from app.console.wording import DEVICE_FIELDS, counted
from app.core.errors import ConflictError, InvalidInputError
from app.service.enrolment import device_lists
from app.service.enrolment.device_lists import Comparison, ListedDevice

_SHOWN_DIFFERENCES = 200
_MOST_ROW_BYTES = 1024
_Given = Number | None
_ROW: TypeAdapter[tuple[object, ...]] = TypeAdapter(
    tuple[DeviceId, _Given, _Given, _Given, _Given, SgReadyVersion | None, _Given, DeviceKind | None]
)


def _upload(visit: Visit, values: Values) -> Done | Response:
    pool_id = values["pool"]
    request = upload_request(visit, values, pool=pool_id)
    with device_file(request, values["file"], may_update=True) as (listed, warnings):
        found = device_lists.compare(visit.service, visit.caller, pool_id, listed)
        if found.changed:
            return _preview(visit, pool_id, listed, found, warnings)
        return _apply(visit, pool_id, listed, found.fingerprint, warnings)


def _confirm(visit: Visit, form: Form) -> Done | Response:
    pool_id, listed = form.fields.get("pool", ""), _unpacked(visit, form.fields[PREVIEWED])
    try:
        if "download" in form.fields:
            return _as_csv(pool_id, device_lists.compare(visit.service, visit.caller, pool_id, listed))
        return _apply(visit, pool_id, listed, form.fields.get("fingerprint", ""), [])
    except (InvalidInputError, ConflictError) as error:
        if not (error.field or "").startswith("["):
            raise
        # Its place among these rows is not its line in the file.
        cause = "a listed home has changed since the comparison, and no longer fits; upload the file again"
        raise ConflictError(cause, field="file") from None


def _apply(
    visit: Visit, pool_id: str, listed: Sequence[ListedDevice], fingerprint: str, warnings: list[str]
) -> Done | Response:
    asker = visit.service, visit.caller, pool_id
    try:
        done = device_lists.update(*asker, listed, fingerprint=fingerprint)
    except ConflictError as error:
        if error.field != "fingerprint":
            raise
        return _preview(visit, pool_id, listed, device_lists.compare(*asker, listed), warnings, status=409)
    notice = f"Enrolled {counted(len(done.new), 'device')}"
    notice += (
        f", and changed {len(done.changed):,}."
        if done.changed
        else f"; {done.unchanged:,} were there already."
    )
    if done.retired:
        notice += f" Left as retired: {counted(len(done.retired), 'home')}, the first {done.retired[0]!r}."
    return Done(url("devices", pool=pool_id), notice + warned(warnings + done.warnings))


def _preview(
    visit: Visit,
    pool_id: str,
    listed: Sequence[ListedDevice],
    found: Comparison,
    warnings: list[str],
    status: int = 200,
) -> Response:
    in_question = {each.id for each in (*found.new, *found.changed)}
    return render(
        visit.request,
        "differences",
        status,
        found=found,
        shown=found.differences[:_SHOWN_DIFFERENCES],
        labels=DEVICE_FIELDS,
        previewed=_packed([each for each in listed if each.id in in_question]),
        warnings=warnings + found.warnings,
        is_outdated=status != 200,
        **choose_pool(visit, pool_id),
    )


def _as_csv(pool_id: str, found: Comparison) -> Response:
    numbers = np.array([(each.stored, each.new) for each in found.differences], float).reshape(-1, 2).T
    texts = [text_cell(each.device) for each in found.differences], [each.field for each in found.differences]
    columns = [*texts, *map(number_cells, numbers)]
    return csv_reply(
        f"{pool_id}-differences", ["device", "field", "stored", "new"], [columns], is_ascii=False
    )


def _packed(listed: Sequence[ListedDevice]) -> str:
    return urlsafe_b64encode(zlib.compress(b"\n".join(to_json(tuple(each)) for each in listed))).decode()


def _unpacked(visit: Visit, text: str) -> list[ListedDevice]:
    """The browser may have sent anything, so this is checked as any list is."""
    config, unpacker = visit.service.config, zlib.decompressobj()
    try:
        rows = unpacker.decompress(urlsafe_b64decode(text), config.max_body_bytes).split(
            b"\n", config.max_rows
        )
        if unpacker.eof and len(rows) <= config.max_rows and max(map(len, rows)) <= _MOST_ROW_BYTES:
            return [ListedDevice._make(_ROW.validate_json(row)) for row in rows if row]
    except (ValueError, zlib.error):
        pass
    cause = "the comparison came back damaged, or is too large; upload the file again, if need be in parts"
    raise InvalidInputError(cause, field="file")


ACTION = Action(
    "upload-devices",
    "Upload devices",
    "Enrols all of the file's new devices, or none of them. If it gives other values for enrolled ones, you "
    "see what differs before anything changes.",
    "Upload devices",
    _upload,
    [
        POOL,
        *file_fields(
            "CSV or xlsx with id and rated_kw; optionally min_c, target_c, max_c and thermostat_c. "
            "Enrolled devices need only id and what changes.",
            DEVICE_PARAMETERS,
        ),
    ],
    confirm=_confirm,
)
