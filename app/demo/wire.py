"""Arrays to the routes' JSON and back. `ids` holds the devices' ids, in the arrays' order."""

import math
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np

from app.core.commands import code_of
from app.core.devices import Command, Devices, Readings, Schedules
from app.core.series import RegulatingPrices, Series, Weather
from app.core.timegrid import MINUTE_S, QUARTER_S, format_time, to_epoch_s
from app.core.trades import Bid, Direction

Row = dict[str, Any]

_format_time = lru_cache(maxsize=1024)(format_time)


@lru_cache(maxsize=1024)
def parse_time(text: str) -> int:
    return to_epoch_s(datetime.fromisoformat(text))


def device_rows(ids: Sequence[str], devices: Devices) -> list[Row]:
    band = (devices.min_c, devices.target_c, devices.max_c)
    columns = (devices.rated_kw, *band, devices.sg_ready_version, devices.thermostat_c)
    return [
        {"id": id_, "rated_kw": rated_kw, "comfort": {"min_c": min_c, "target_c": target_c, "max_c": max_c}}
        | _known(sg_ready_version=version, thermostat_c=thermostat_c)
        | ({"kind": kind} if kind else {})
        for id_, kind, rated_kw, min_c, target_c, max_c, version, thermostat_c in zip(
            ids, devices.kind.tolist(), *(c.tolist() for c in columns), strict=True
        )
    ]


def measurement_rows(ids: Sequence[str], readings: Readings) -> list[Row]:
    columns = {name: column.tolist() for name, column in vars(readings).items()}
    rows = zip(columns.pop("device"), columns.pop("time_s"), *columns.values(), strict=True)
    return [
        {"device": ids[device], "time": _format_time(time_s)}
        | _known(**dict(zip(columns, values, strict=True)))
        for device, time_s, *values in rows
    ]


def price_rows(prices_eur_mwh: Series) -> list[Row]:
    return [
        {"start": format_time(start_s), "minutes": QUARTER_S // MINUTE_S, "price_eur_mwh": price}
        for start_s, price in zip(
            prices_eur_mwh.starts_s.tolist(), prices_eur_mwh.values.tolist(), strict=True
        )
        if not math.isnan(price)
    ]


def regulating_rows(prices: RegulatingPrices) -> list[Row]:
    return [
        {"start": format_time(start_s), "minutes": QUARTER_S // MINUTE_S}
        | _known(**{name: series.at(start_s) for name, series in vars(prices).items()})
        for start_s in prices.imbalance_eur_mwh.starts_s.tolist()
    ]


def activation_row(pool_id: str, bid_id: str, bid: Bid) -> Row:
    """The id follows from the bid's, so that a request which is sent again changes nothing."""
    return {
        "id": f"simulated-{bid_id}",
        "pool": pool_id,
        "direction": bid.direction.value,
        "power_kw": bid.power_kw,
        "start": format_time(bid.start_s),
        "end": format_time(bid.end_s),
        "bid": bid_id,
    }


def parse_bids(items: Sequence[Row]) -> dict[str, Bid]:
    """Return the bids by id. A bid's place in the reply stands in for its step, to keep equal ones apart."""
    return {
        item["id"]: Bid(
            parse_time(item["start"]),
            Direction(item["direction"]),
            place,
            item["power_kw"],
            item["price_eur_mwh"],
        )
        for place, item in enumerate(items)
    }


def weather_rows(weather: Weather) -> list[Row]:
    outdoor = weather.temperature_c
    return [
        {"start": format_time(start_s), "temperature_c": temperature_c}
        | _known(solar_w_m2=weather.solar_w_m2.at(start_s))
        for start_s, temperature_c in zip(outdoor.starts_s.tolist(), outdoor.values.tolist(), strict=True)
        if not math.isnan(temperature_c)
    ]


def parse_series(items: Sequence[Row], column: str) -> Series:
    """Return one column of a reply that has a row a quarter-hour; null becomes NaN."""
    starts_s = np.array([parse_time(item["start"]) for item in items], np.int64)
    return Series.from_rows(starts_s, np.array([item[column] for item in items], np.float64))


def parse_schedules(ids: Sequence[str], items: Sequence[Row], now_s: int) -> Schedules:
    """Return the schedules of the devices in `ids`. One that the reply leaves out runs free."""
    by_device = {item["device"]: item for item in items if item["commands"]}
    places = max((len(item["commands"]) for item in items), default=0)
    valid_for_s = np.zeros(len(ids), np.int64)
    start_s = np.zeros((len(ids), places), np.int64)
    command = np.full((len(ids), places), Command.NONE, np.int16)
    for device, id_ in enumerate(ids):
        if item := by_device.get(id_):
            valid_for_s[device] = parse_time(item["valid_until"]) - now_s
            for place, entry in enumerate(item["commands"]):
                start_s[device, place] = parse_time(entry["start"])
                command[device, place] = code_of(entry)
    return Schedules(now_s, valid_for_s, start_s, command)


def _known(**values: float) -> Row:
    return {name: value for name, value in values.items() if not math.isnan(value)}
