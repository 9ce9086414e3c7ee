"""Tables of one row a quarter-hour: prices, weather, plans and the ledger."""

from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection, Table, func, select, text

from app.core.series import Series
from app.core.timegrid import QUARTER_S
from app.store import tables


class SeriesTable:
    """Named series that belong to an owner, which is a zone or a pool."""

    def __init__(self, table: Table) -> None:
        self._owner, self._start_s, *values = table.columns
        self.names = [column.name for column in values]
        owner, listed = self._owner.name, ", ".join(self.names)
        self._read = text(f"""
            SELECT {", ".join(f"array_agg({name})" for name in ("start_s", *self.names))} FROM {table.name}
            WHERE {owner} = :owner AND start_s >= :start_s AND start_s < :end_s
        """)
        merged = ", ".join(f"coalesce(excluded.{name}, stored.{name})" for name in self.names)
        self._merge = text(f"""
            INSERT INTO {table.name} AS stored ({owner}, start_s, {listed})
            SELECT :owner, start_s, {", ".join(f"NULLIF({name}, 'NaN')" for name in self.names)}
            FROM unnest(:start_s, {", ".join(f":{name}" for name in self.names)}) AS sent (start_s, {listed})
            ON CONFLICT ({owner}, start_s) DO UPDATE SET ({listed}) = ROW({merged})
            WHERE ROW({", ".join(f"stored.{name}" for name in self.names)}) IS DISTINCT FROM ROW({merged})
        """)

    def read(self, db: Connection, owner: str, start_s: int, end_s: int) -> dict[str, Series]:
        """Return each series over exactly this span, with NaN where nothing is stored."""
        starts_s, *columns = db.execute(
            self._read, {"owner": owner, "start_s": start_s, "end_s": end_s}
        ).one()
        values = np.full((len(self.names), (end_s - start_s) // QUARTER_S), np.nan)
        if starts_s:
            values[:, (np.array(starts_s) - start_s) // QUARTER_S] = np.array(columns, np.float64)
        return {name: Series(start_s, column) for name, column in zip(self.names, values, strict=True)}

    def merge(self, db: Connection, owner: str, series: Mapping[str, Series]) -> int:
        """Store the known values; NaN never overwrites. Return how many quarter-hours changed."""
        given = [each for each in series.values() if len(each.values)]
        if not given:
            return 0
        start_s, end_s = min(each.start_s for each in given), max(each.end_s for each in given)
        values = np.array([series.get(name, Series()).window(start_s, end_s) for name in self.names])
        known = np.flatnonzero(~np.isnan(values).all(axis=0))
        columns = dict(zip(self.names, values[:, known], strict=True))
        return db.execute(
            self._merge, {"owner": owner, "start_s": start_s + known * QUARTER_S, **columns}
        ).rowcount

    def span_s(self, db: Connection, owner: str) -> tuple[int, int] | None:
        """Return the start of the first stored quarter-hour and the end of the last."""
        query = select(func.min(self._start_s), func.max(self._start_s)).where(self._owner == owner)
        first_s, last_s = db.execute(query).one()
        return None if first_s is None else (first_s, last_s + QUARTER_S)

    def end_before_s(self, db: Connection, owner: str, time_s: int) -> int | None:
        """Return the end of the last stored quarter-hour that starts before `time_s`."""
        last_s = db.scalar(
            select(func.max(self._start_s)).where(self._owner == owner, self._start_s < time_s)
        )
        return None if last_s is None else last_s + QUARTER_S


prices = SeriesTable(tables.prices)
price_forecasts = SeriesTable(tables.price_forecasts)
regulating_prices = SeriesTable(tables.regulating_prices)
weather = SeriesTable(tables.weather)
plans = SeriesTable(tables.plans)
baselines = SeriesTable(tables.baselines)
ledger = SeriesTable(tables.ledger)
