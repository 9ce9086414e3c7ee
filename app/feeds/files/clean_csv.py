"""Write the clean CSV: a `start` column, and a column for each quantity under its own name."""

import math
from collections.abc import Iterator

from app.core.timegrid import format_time
from app.feeds.files.rows import Rows


def format_clean_csv(rows: Rows) -> Iterator[str]:
    """Yield the lines. Prices that mix steps come out at the finest, and blank rows are left out."""
    rows = rows.at_finest_step() if rows.kind.is_price else rows
    yield f"{rows.kind.header}\n"
    for start_s, values in zip(rows.start_s.tolist(), rows.values.tolist(), strict=True):
        cells = ["" if math.isnan(value) else repr(value) for value in values]
        if any(cells):
            yield f"{format_time(start_s)},{','.join(cells)}\n"
