"""Drives a service with the outside plant, through the documented routes and the fields they require."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from tests.outside.plant import DEFAULT_BAND_C, PERIOD_S
from tests.outside.sensors import clean_rows
from tests.outside.world import DAY_S, HOUR_S, START_S

POOL = "outside"


def stamp(time_s):
    return datetime.fromtimestamp(int(time_s), UTC).isoformat()


def _seconds(text):
    return datetime.fromisoformat(text).timestamp()


class Driver:
    """`call(method, path, body, **query)` sends a request as an operator, and returns its JSON."""

    def __init__(self, call, plant, rows_of=clean_rows):
        self._call, self._plant, self._rows_of = call, plant, rows_of
        self._ids = [f"villa {number}" for number in range(plant.count)]
        self._schedules = []
        devices = [{"id": id_, "rated_kw": kw} for id_, kw in zip(self._ids, plant.rated_kw, strict=True)]
        for device, *band_c in zip(devices, plant.min_c, plant.target_c, plant.max_c, strict=True):
            if tuple(band_c) != DEFAULT_BAND_C:
                device["comfort"] = dict(zip(("min_c", "target_c", "max_c"), band_c, strict=True))
        call("POST", "/v1/pools", {"id": POOL, "zone": "DK1", "kind": "relay"})
        call("POST", f"/v1/pools/{POOL}/devices", devices)

    def run(self, days):
        for _ in range(days * DAY_S // PERIOD_S):
            now_s = self._plant.now_s
            self._publish(now_s)
            self._report()
            assert self._call("POST", "/v1/clock", {"time": stamp(now_s)})["jobs_failed"] == 0
            # A poll takes a while, so what is fetched now acts from the next period on.
            self._plant.step(self._blocked(now_s))
            self._schedules = self._call("GET", "/v1/schedules", None, pool=POOL)["items"]

    def plan_kw(self, days):
        """Return the purchased and the reference power of every quarter-hour; NaN where there was none."""
        local = ZoneInfo("Europe/Copenhagen")
        dates = [datetime.fromtimestamp(START_S + day * DAY_S, local).date() for day in range(days)]
        plans = [self._call("GET", f"/v1/pools/{POOL}/plan", None, day=str(date)) for date in dates]
        rows = [(row["purchased_kw"], row["reference_kw"]) for plan in plans for row in plan["items"]]
        return np.array(rows, float).T

    def _publish(self, now_s):
        world = self._plant.world
        day, of_day_s = divmod(now_s - START_S, DAY_S)
        if now_s == START_S or of_day_s == 13 * HOUR_S:
            first_hour = 0 if now_s == START_S else (day + 1) * 24
            prices = [
                {"start": stamp(START_S + hour * HOUR_S), "price_eur_mwh": world.price_eur_mwh[hour]}
                for hour in range(first_hour, first_hour + 24)
            ]
            self._call("PUT", "/v1/zones/DK1/prices", prices)
        if of_day_s % (6 * HOUR_S) == 0:
            forecast = [
                {"start": stamp(START_S + hour * HOUR_S), "temperature_c": outdoor_c}
                for hour, outdoor_c, _ in zip(*world.forecast(now_s), strict=True)
            ]
            self._call("PUT", f"/v1/pools/{POOL}/weather", forecast)

    def _report(self):
        for report in self._plant.arrivals():
            time = stamp(report.time_s)
            rows = [
                {"device": self._ids[row.pop("house")], "time": time, **row} for row in self._rows_of(report)
            ]
            assert self._call("POST", "/v1/measurements", rows)["rejected"] == []

    def _blocked(self, now_s):
        blocked = set()
        for schedule in self._schedules:
            started = [
                entry["command"] for entry in schedule["commands"] if _seconds(entry["start"]) <= now_s
            ]
            if started[-1:] == ["block"] and now_s <= _seconds(schedule["valid_until"]):
                blocked.add(schedule["device"])
        return np.array([id_ in blocked for id_ in self._ids])
