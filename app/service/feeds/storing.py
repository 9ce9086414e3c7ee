"""Stores what a source sent as an upload is stored, so that settlement and orders follow."""

import numpy as np

from app.core.series import Series
from app.core.timegrid import DAY_S, MINUTE_S, QUARTER_S
from app.feeds.files import kinds
from app.feeds.files.rows import Rows
from app.service.access.callers import Caller, Role
from app.service.feeds.catalog import Feed
from app.service.inputs import prices, weather
from app.service.runtime.context import Service

_CALLER = Caller(Role.OPERATOR)
_MARKETS = {kinds.PRICES: prices.DAY_AHEAD, kinds.REGULATING: prices.REGULATING}
_STORED_DAYS = 31  # at a time, since jobs wait for the lock on a zone's prices


def store(service: Service, feed: Feed, rows: Rows, wanted: Series) -> int:
    """Store the wanted quarter-hours, and return how many of them the rows have."""
    kind, owner = feed.subject.kind, feed.key.owner
    table = np.column_stack(
        [rows.series(each).window(wanted.start_s, wanted.end_s) for each in kind.quantities]
    )
    is_kept = (wanted.values > 0) & ~np.isnan(table[:, kind.quantities.index(kind.main)])
    names = [each.name for each in kind.quantities]
    # Blank rows stay in, or the weather before them would be held across them.
    cells = np.where(is_kept[:, None] & ~np.isnan(table), table.astype(object), np.array(None))
    size = min(_STORED_DAYS, service.config.max_range_days) * DAY_S // QUARTER_S
    for first in range(0, len(table), size):
        part = slice(first, first + size)
        if not is_kept[part].any():
            continue
        sent = [
            {"start": start_s, "minutes": QUARTER_S // MINUTE_S, **dict(zip(names, values, strict=True))}
            for start_s, values in zip(wanted.starts_s[part].tolist(), cells[part].tolist(), strict=True)
        ]
        if kind.is_price:
            prices.merge(service, _CALLER, _MARKETS[kind], owner, sent, notes=())  # a service states its unit
        else:
            weather.merge(service, _CALLER, owner, sent)
    return int(is_kept.sum())
