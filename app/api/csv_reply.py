"""Replies as CSV that a spreadsheet opens without running anything in it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Annotated, Any, Literal
from urllib.parse import quote

import numpy as np
from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from numpy.typing import NDArray

from app.api.accept import weight_of
from app.core.arrays import Floats, Ints
from app.core.series import Series

MEDIA_TYPE = "text/csv"
ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {MEDIA_TYPE: {"schema": {"type": "string"}}}}}

# What opens a formula, after OWASP's "CSV Injection"; East Asian spreadsheets take the full-width forms too.
_NEEDS_GUARD = re.compile(r"[\s'\"=+\-@\uff1d\uff0b\uff0d\uff20\ufeff]")
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]')
_DECIMALS = 9
_NAME_CHARACTERS = 100


async def _wants_csv(
    request: Request,
    response: Response,
    form: Annotated[
        Literal["json", "csv"] | None, Query(alias="format", description="Overrides the header `Accept`.")
    ] = None,
) -> bool:
    response.headers["Vary"] = "Accept"
    if form:
        return form == "csv"
    return weight_of(request, MEDIA_TYPE) > weight_of(request, "application/json")


WantsCsv = Annotated[bool, Depends(_wants_csv)]


def text_cell(text: str) -> str:
    guarded = f"'{text}" if _NEEDS_GUARD.match(text) else text
    return '"' + guarded.replace('"', '""') + '"' if _NEEDS_QUOTES.search(guarded) else guarded


def time_cells(times_s: Ints) -> list[str]:
    return np.datetime_as_string(times_s.astype("datetime64[s]"), timezone="UTC").tolist()


def number_cells(values: Floats) -> list[str]:
    """An unknown value is an empty cell."""
    distinct, position = np.unique(values + 0.0, return_inverse=True)
    cells: NDArray[Any] = np.array(list(map(repr, distinct.tolist())), object)
    cells[~np.isfinite(distinct)] = ""
    return cells[position].tolist()


def series_cells(series: Mapping[str, Series]) -> list[list[str]]:
    """Return a column of starts, and one for each of the series, which share a span."""
    starts = time_cells(next(iter(series.values())).starts_s)
    return [starts, *(number_cells(each.values.round(_DECIMALS)) for each in series.values())]


def csv_reply(
    name: str, header: Sequence[str], blocks: Iterable[Sequence[Sequence[str]]], *, is_ascii: bool = True
) -> Response:
    """Stream blocks of rows, each given as its columns of finished cells."""

    def lines() -> Iterator[str]:
        if not is_ascii:
            yield "\ufeff"  # or Excel reads it in the local code page
        for columns in chain([[[title] for title in header]], blocks):
            yield "".join([",".join(row) + "\r\n" for row in zip(*columns, strict=True)])

    name = re.sub(r"[^\w.-]+", "_", name)[-_NAME_CHARACTERS:].lstrip(".-") + ".csv"
    plain_name = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    headers = {
        "Content-Disposition": f"attachment; filename=\"{plain_name}\"; filename*=UTF-8''{quote(name)}",
        "X-Content-Type-Options": "nosniff",
        "Vary": "Accept",
    }
    return StreamingResponse(lines(), media_type=MEDIA_TYPE, headers=headers)
