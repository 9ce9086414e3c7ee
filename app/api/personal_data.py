"""A home's data as one JSON document. Its measurements are streamed, since there may be millions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from app.api.csv_reply import time_cells
from app.api.schemas.houses import HouseModelOut
from app.api.schemas.pools import DeviceOut
from app.core.timegrid import format_time
from app.service.enrolment.personal_data import HomeData, Row
from app.store.measurements import Batch

_HEADERS = {"Content-Disposition": 'attachment; filename="personal-data.json"', "Cache-Control": "no-store"}


def export_reply(home: HomeData) -> Response:
    known = {
        "exported_at": format_time(home.time_s),
        "device": DeviceOut.of(home.device),
        "model": HouseModelOut.model_validate(home.model),
        **{name: list(map(_with_times, rows)) for name, rows in home.records.items()},
        "controller": home.controller,
    }
    head = _json(known).removesuffix(b"}")

    def parts() -> Iterator[bytes]:
        yield head + b',"measurements":['
        for number, batch in enumerate(filter(len, home.measurements)):
            yield (b"," if number else b"") + _json(_readings(batch))[1:-1]
        yield b"]}"

    return StreamingResponse(parts(), media_type="application/json", headers=_HEADERS)


def _json(value: Any) -> bytes:
    return to_json(value, inf_nan_mode="null", bytes_mode="base64")


def _with_times(row: Row) -> Row:
    """In a table, a column that ends in `_s` is a time."""
    return {
        name.removesuffix("_s"): format_time(value) if name.endswith("_s") and value is not None else value
        for name, value in row.items()
    }


def _readings(batch: Batch) -> list[Row]:
    sent = {name: values.tolist() for name, values in batch.values.items() if not np.isnan(values).all()}
    if "blocked" in sent:
        sent["blocked"] = [{0: False, 1: True}.get(value) for value in sent["blocked"]]
    columns = {"time": time_cells(batch.time_s), **sent}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
