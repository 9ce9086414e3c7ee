"""The totals of what every process has counted, for the metrics."""

import json
from collections.abc import Mapping

from sqlalchemy import Connection, select, text

from app.store.tables import counters

Key = tuple[str, tuple[tuple[str, str], ...]]  # a sample's name and its labels

# In one order, so that two processes cannot deadlock.
_ADD = text("""
    INSERT INTO counters AS stored (name, labels, value)
    SELECT * FROM unnest(CAST(:names AS text[]), CAST(:labels AS text[]), CAST(:values AS double precision[]))
    ORDER BY 1, 2
    ON CONFLICT (name, labels) DO UPDATE SET value = stored.value + excluded.value
""")


def add(db: Connection, amounts: Mapping[Key, float]) -> None:
    names, labels = [name for name, _ in amounts], [json.dumps(labels) for _, labels in amounts]
    db.execute(_ADD, {"names": names, "labels": labels, "values": list(amounts.values())})


def read(db: Connection) -> dict[Key, float]:
    rows = db.execute(select(counters))
    return {(name, tuple(map(tuple, json.loads(labels)))): value for name, labels, value in rows}
