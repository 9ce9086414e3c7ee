"""The columns of each CSV export."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np
from fastapi import Response

from app.api.csv_reply import csv_reply, number_cells, series_cells, text_cell, time_cells
from app.core.series import Series
from app.service.trading.bids import Offer
from app.store.devices import DeviceRecord
from app.store.measurements import VALUE_NAMES, Batch

_FLAGS = {"": "", "0.0": "false", "1.0": "true"}


def series_csv(name: str, parts: Iterable[Mapping[str, Series]]) -> Response:
    """The first part is read at once, so that a refusal comes before the reply has begun."""
    first = next(rest := iter(parts))
    return csv_reply(name, ["start", *first], map(series_cells, chain([first], rest)))


def bids_csv(pool_id: str, offer: Offer) -> Response:
    bids = offer.by_id.values()
    columns = {
        "id": list(offer.by_id),
        "start": time_cells(np.array([bid.start_s for bid in bids], np.int64)),
        "end": time_cells(np.array([bid.end_s for bid in bids], np.int64)),
        "direction": [bid.direction.value for bid in bids],
        "power_kw": number_cells(np.array([bid.power_kw for bid in bids])),
        "price_eur_mwh": number_cells(np.array([bid.price_eur_mwh for bid in bids])),
    }
    return csv_reply(f"{pool_id}-bids", list(columns), [list(columns.values())])


def measurements_csv(owner_id: str, records: Sequence[DeviceRecord], batches: Iterable[Batch]) -> Response:
    id_cells = {record.row_id: text_cell(record.id) for record in records}

    def columns(batch: Batch) -> list[list[str]]:
        values = {name: number_cells(batch.values[name]) for name in VALUE_NAMES}
        values["blocked"] = [_FLAGS[cell] for cell in values["blocked"]]
        ids = [id_cells[row_id] for row_id in batch.device_row.tolist()]
        return [ids, time_cells(batch.time_s), *values.values()]

    header, is_ascii = ["device", "time", *VALUE_NAMES], all(map(str.isascii, id_cells.values()))
    return csv_reply(f"{owner_id}-measurements", header, map(columns, batches), is_ascii=is_ascii)
