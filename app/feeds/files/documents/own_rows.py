"""The rows of heatpool's own API, as they are sent to it or come back from it."""

import numpy as np

from app.core.errors import InvalidInputError
from app.core.timegrid import MINUTE_S
from app.feeds.files.cells.times import parse_starts_s
from app.feeds.files.documents.conversion import of_one_zone, values_of
from app.feeds.files.documents.errors import require_kind
from app.feeds.files.documents.fields import Record, field_in
from app.feeds.files.documents.periods import STEPS_S, Periods, implied_durations_s
from app.feeds.files.kinds import KINDS, Kind
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import quote

KEYS = frozenset({"start", *(kind.main.name for kind in KINDS.values())})


def read(records: list[Record], kind: Kind, options: ReadOptions) -> list[Periods]:
    keys = set().union(*records)
    if kind.main.name not in keys:
        for other in KINDS.values():
            if other.main.name in keys:
                require_kind(other, kind)
        raise InvalidInputError(f"the rows have no {kind.main.name}, only {quote(', '.join(records[0]))}")
    records = of_one_zone(records, "zone", options)
    start_s = parse_starts_s(field_in(records, "start"), options)
    minutes = field_in(records, "minutes")
    stated_s = minutes.numbers().clip(0, 61) * MINUTE_S
    if (odd := ~np.isin(stated_s, STEPS_S) & ~np.isnan(stated_s)).any():
        raise minutes.fault(int(odd.argmax()), "is not 15, 30 or 60")
    duration_s = np.where(np.isnan(stated_s), implied_durations_s(start_s), stated_s).astype(np.int64)
    values = {
        quantity: values_of(field_in(records, quantity.name), quantity, quantity.unit, options)
        for quantity in kind.quantities
    }
    return [Periods(start_s, duration_s, values)]
