"""A file of devices. Its columns are the fields of `DeviceIn`, so a new field is a new column too."""

import re
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel, ValidationError

from app.api.schemas.pools import DeviceIn, device_kind_of
from app.core.errors import InvalidInputError
from app.feeds.files.homes.headings import units_of
from app.feeds.files.homes.ids import check_listed_ids, plain_id
from app.feeds.files.homes.records import Records, read_records
from app.feeds.files.options import ReadOptions
from app.kinds.registry import DEFAULT_KIND, MIXED
from app.service.enrolment.device_lists import ListedDevice


def _paths(model: type[BaseModel]) -> Iterator[tuple[str, ...]]:
    for name, info in model.model_fields.items():
        groups = [each for each in get_args(info.annotation) if isinstance(each, type(BaseModel))]
        yield from [(name, *path) for path in _paths(groups[0])] if groups else [(name,)]


_TOTAL = re.compile(r"(?:grand )?(?:totals?|totalt|sum|summa|summe|i alt|gesamt):?", re.I)
# Read as Windows-1252, other alphabets come out as runs of accents, or as signs among letters.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[¡-©«-¯±²³¶-¹»-¿\ufffd]")
_PATHS = {path[-1]: path for path in _paths(DeviceIn)}


def parse_devices(
    content: bytes, options: ReadOptions, max_rows: int, kind: str = DEFAULT_KIND, *, may_update: bool = False
) -> tuple[list[ListedDevice], Records]:
    records = _records(content, options, max_rows, may_update)
    ids = records.cells["id"]
    is_last = records.lines == records.lines[-1]
    records.refuse(
        "id",
        is_last & ids.where(lambda cell: _TOTAL.fullmatch(cell.strip())),
        "looks like a row of totals; remove it",
    )
    check_listed_ids(records, ids)
    if _is_in_a_code_page(content):
        records.refuse(
            "id", ids.where(_NOT_WESTERN.search), "is in an unknown code page; save the file as UTF-8"
        )
    columns: dict[str, list[Any]] = {"id": list(map(plain_id, ids.whole().cells))}
    columns |= {
        name: records.numbers(name).tolist() if units_of(name) else records.texts(name)
        for name in records.cells
        if name != "id"
    }
    if faults := [(int(np.argmax(is_bad)), reason) for is_bad, reason in records.faults if is_bad.any()]:
        row, reason = min(faults, key=lambda fault: fault[0])
        raise InvalidInputError(f"line {records.lines[row]}: {reason(row)}")
    lines = records.lines.tolist()
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return [_listed(kind, row, line) for row, line in zip(rows, lines, strict=True)], records


def _records(content: bytes, options: ReadOptions, max_rows: int, may_update: bool) -> Records:
    """An update may give any other column in place of the power. A header with both is the surer find."""
    try:
        return read_records(content, list(_PATHS), ["id", "rated_kw"], options, max_rows=max_rows)
    except InvalidInputError as error:
        if not may_update or error.field != "rated_kw":
            raise
        refusal = str(error)
    records = read_records(content, list(_PATHS), ["id"], options, max_rows=max_rows)
    if records.cells.keys() <= {"id", "kind"}:
        raise InvalidInputError(refusal, field="rated_kw")
    return records


def _is_in_a_code_page(content: bytes) -> bool:
    if b"\0" in content:  # as in a workbook, an archive or UTF-16
        return False
    return content.decode(errors="ignore").encode() != content


def _listed(kind: str, row: dict[str, Any], line: int) -> ListedDevice:
    body: dict[str, Any] = {}
    if kind != MIXED and device_kind_of(row.get("kind")) is None:
        row.pop("kind", None)  # an installer's own word, such as "air to water"
    for name, value in row.items():
        if value == value:  # a blank is NaN, and leaves its field out
            group = body
            for key in _PATHS[name][:-1]:
                group = group.setdefault(key, {})
            group[name] = value
    try:
        return DeviceIn.model_validate(body).to_listed()
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][-1])
        cause = "is required" if fault["type"] == "missing" else fault["msg"].removeprefix("Value error, ")
        raise InvalidInputError(f"line {line}: {name}: {cause}", field=name) from None
