"""Each device's latest value of each sensor, and how long a slow device may go unheard."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, TextClause, case, func, select, text

from app.core.arrays import Bools, Floats, Ints
from app.core.limits import COARSEST_STEP_KWH, IMMERSION_HEATER_KW, OVERLOAD_FACTOR
from app.core.timegrid import HOUR_S, MINUTE_S
from app.store.devices import positions_in
from app.store.tables import devices, latest_readings, paces

# The column that holds each value's time.
TIMES = {
    "power_kw": "power_s",
    "indoor_c": "indoor_s",
    "tank_c": "tank_s",
    "blocked": "blocked_s",
    "energy_kwh": "energy_s",
}
# A value is no longer shown once the device has reported this long without it.
_POWER_HELD_S, _OTHERS_HELD_S = 2 * HOUR_S, 6 * HOUR_S
_own = latest_readings.c


class Summary(NamedTuple):
    online: int
    power_kw: float | None
    mean_indoor_c: float | None


def _held(name: str, held_s: int) -> ColumnElement[Any]:
    return case((_own[TIMES[name]] >= _own.time_s - held_s, _own[name]))


def _counted_kw() -> ColumnElement[Any]:
    risen_kwh, span_s = _held("energy_kwh", _POWER_HELD_S) - _own.earlier_kwh, _own.energy_s - _own.earlier_s
    most_kwh = (
        OVERLOAD_FACTOR * devices.c.rated_kw + IMMERSION_HEATER_KW
    ) * span_s / HOUR_S + COARSEST_STEP_KWH
    return case((risen_kwh.between(0, most_kwh), func.round(1e6 * risen_kwh * HOUR_S / span_s) / 1e6))


# For queries that join `latest_readings` to `devices`.
SHOWN = {
    "time_s": _own.time_s,
    "power_kw": func.coalesce(_held("power_kw", _POWER_HELD_S), _counted_kw()),
    **{name: _held(name, _OTHERS_HELD_S) for name in ("indoor_c", "tank_c", "blocked")},
    "energy_kwh": _own.energy_kwh,
}
_JOINED = devices.join(latest_readings, devices.c.row_id == _own.device_row)


def of_device(db: Connection, device_row: int) -> dict[str, Any] | None:
    query = select(*(column.label(name) for name, column in SHOWN.items())).select_from(_JOINED)
    row = db.execute(query.where(devices.c.row_id == device_row)).first()
    return row._asdict() if row else None


def summary(db: Connection, pool_id: str, *, now_s: int, stale_s: int) -> Summary:
    """Sum up the latest readings of the devices that are not silent."""
    query = (
        select(func.count(), func.sum(SHOWN["power_kw"]), func.avg(SHOWN["indoor_c"]))
        .select_from(_JOINED.outerjoin(paces, paces.c.device_row == devices.c.row_id))
        .where(devices.c.pool_id == pool_id, devices.c.retired_s.is_(None))
        .where(_own.time_s >= now_s - func.greatest(stale_s, paces.c.silent_after_minutes * MINUTE_S))
    )
    return Summary(*db.execute(query).one())


def columns_of(names: Iterable[str]) -> list[str]:
    """Return the columns that these values need, beside the device's row."""
    columns = ["time_s", *(column for name in names for column in (name, TIMES[name]))]
    return [*columns, "earlier_kwh", "earlier_s"] if "energy_kwh" in columns else columns


def upsert_sql(names: Sequence[str], source: str) -> str:
    """Return SQL that keeps the newer of each value. `source` gives the row and `columns_of(names)`."""
    settings = ["time_s = greatest(latest.time_s, excluded.time_s)"]
    for name in names:
        time = TIMES[name]
        is_newer = f"excluded.{time} > coalesce(latest.{time}, 0)"
        settings.append(f"{name} = CASE WHEN {is_newer} THEN excluded.{name} ELSE latest.{name} END")
        settings.append(f"{time} = greatest(latest.{time}, excluded.{time})")
    if "energy_kwh" in names:
        second_s = "greatest(latest.earlier_s, excluded.earlier_s, " + _older_sql("energy_s") + ")"
        totals = (f"{row}.{total}" for row in ("latest", "excluded") for total in ("energy", "earlier"))
        cases = " ".join(f"WHEN {total}_s THEN {total}_kwh" for total in totals)
        settings += [f"earlier_s = {second_s}", f"earlier_kwh = CASE {second_s} {cases} END"]
    return f"""
        INSERT INTO latest_readings AS latest (device_row, {", ".join(columns_of(names))}) {source}
        ON CONFLICT (device_row) DO UPDATE SET {", ".join(settings)}
    """


def _older_sql(time: str) -> str:
    return f"CASE WHEN latest.{time} <> excluded.{time} THEN least(latest.{time}, excluded.{time}) END"


def of_readings(readings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the row for a few readings of one device, which rise in `time_s`."""
    row: dict[str, Any] = {"time_s": readings[-1]["time_s"]}
    for reading in readings:
        if "energy_kwh" in reading:
            row["earlier_kwh"], row["earlier_s"] = row.get("energy_kwh"), row.get("energy_s")
        for name, time in TIMES.items():
            if name in reading:
                row[name], row[time] = reading[name], reading["time_s"]
    return row


def update(db: Connection, device_row: Ints, time_s: Ints, values: Mapping[str, Floats]) -> None:
    """Take in new readings, by device and time. NaN is not sent."""
    lasts = np.flatnonzero(np.append(np.diff(device_row) != 0, True))
    firsts, names = np.append(0, lasts[:-1] + 1), tuple(name for name in TIMES if name in values)
    sent: dict[str, Any] = {"device_row": device_row[lasts], "time_s": time_s[lasts]}

    def take(name: str, time: str, rows: Ints, column: Floats) -> None:
        sent[name] = np.where(rows >= firsts, column[rows], np.nan)
        if ((rows >= firsts) & (rows != lasts)).any():  # usually a value's time is the device's
            sent[time] = time_s[rows]

    for name in names:
        newest = np.maximum.accumulate(np.where(np.isnan(values[name]), -1, np.arange(len(time_s))))
        take(name, TIMES[name], newest[lasts], values[name])
        if name == "energy_kwh":
            take(
                "earlier_kwh", "earlier_s", np.append(newest, -1)[(newest[lasts] - 1).clip(-1)], values[name]
            )
    db.execute(_upsert(names, tuple(sent)), sent)


@cache
def _upsert(names: tuple[str, ...], sent: tuple[str, ...]) -> TextClause:
    columns = columns_of(names)
    selected = ["device_row", "time_s"]
    for value, time in zip(columns[1::2], columns[2::2], strict=True):
        selected.append(f"NULLIF({value}, 'NaN'){' = 1' if value == 'blocked' else ''}")
        selected.append(f"CASE WHEN {value} <> 'NaN' THEN {time if time in sent else 'time_s'} END")
    arrays = f"unnest({', '.join(f':{name}' for name in sent)}) AS sent ({', '.join(sent)})"
    return text(upsert_sql(names, f"SELECT {', '.join(selected)} FROM {arrays}"))


def counters(db: Connection, device_rows: Ints, *, abandoned_s: int) -> tuple[Bools, Ints]:
    """Tell which of these devices, which are in order, have sent a total, and when each one's first was.

    That time is 0 for a counter that the device's power has outlasted by `abandoned_s`.
    """
    query = text("""
        SELECT array_agg(device_row), array_agg(CASE WHEN power_s > energy_s + :abandoned_s THEN 0
        ELSE coalesce((
            SELECT min(time_s) FROM measurements
            WHERE device_row = latest.device_row AND energy_kwh IS NOT NULL
        ), energy_s) END)
        FROM latest_readings AS latest WHERE device_row = ANY(:rows) AND energy_s IS NOT NULL
    """)
    rows, times_s = db.execute(query, {"rows": device_rows, "abandoned_s": abandoned_s}).one()
    first_s = np.zeros(len(device_rows), np.int64)
    first_s[np.searchsorted(device_rows, rows or [])] = times_s or []
    return np.isin(device_rows, rows or []), first_s


def keep_paces(db: Connection, pool_id: str, device_rows: Ints, silent_after_minutes: Ints) -> None:
    """Write those that have changed. A device that needs no more than `stale_minutes` has 0, and no row."""
    query = text("""
        SELECT string_agg(int8send(device_row) || int8send(silent_after_minutes), '')
        FROM paces WHERE pool_id = :pool_id
    """)
    rows, minutes = np.frombuffer(db.scalar(query, {"pool_id": pool_id}) or b"", ">i8").reshape(-1, 2).T
    position, stored = positions_in(device_rows, rows), np.zeros(len(device_rows), np.int64)
    stored[position[position >= 0]] = minutes[position >= 0]
    if (changed := stored != silent_after_minutes).any():
        db.execute(text("DELETE FROM paces WHERE device_row = ANY(:rows)"), {"rows": device_rows[changed]})
        slow = changed & (silent_after_minutes > 0)
        sent = {"rows": device_rows[slow], "pool_id": pool_id, "minutes": silent_after_minutes[slow]}
        db.execute(text("INSERT INTO paces SELECT unnest(:rows), :pool_id, unnest(:minutes)"), sent)
