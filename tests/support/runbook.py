"""A pool on which the runbook's faults are tried."""

from contextlib import contextmanager

from app.service.monitoring import watch
from app.store import states
from tests.support.markets import skip_to
from tests.support.pools import START_S, add_pool, at, hourly, reading

POOL = "/v1/pools/north"


class North:
    """A pool whose homes report at every tick, and have nothing wrong with them."""

    def __init__(self, api, count=4, minute=0, prices_until_h=48, **fields):
        self.api, self.minute, self.homes = api, minute, [f"home {number}" for number in range(count)]
        add_pool(api, devices=self.homes, **{"settings": {"bids": False}} | fields)
        api.ok("PUT", "/v1/zones/DK1/prices", hourly(-2, prices_until_h, price_eur_mwh=100.0))
        api.ok("PUT", f"{POOL}/weather", hourly(-2, 120, temperature_c=2.0))

    def tick(self, times=1, *, odd=None, silent=0, **fields):
        """`fields` apply to the first `odd` homes, or to all. The last `silent` homes send nothing."""
        for _ in range(times):
            self.minute += 5
            rows = [
                reading(home, self.minute, power_kw=1.5, indoor_c=21.5 + self.minute % 15 / 100)
                | (fields if odd is None or number < odd else {})
                for number, home in enumerate(self.homes[: len(self.homes) - silent])
            ]
            self.api.ok("POST", "/v1/measurements", rows)
            self.api.ok("POST", "/v1/clock", {"time": at(self.minute)})

    def skip(self, minute):
        skip_to(self.api, minute)
        self.minute = minute

    def open(self):
        return self.api.ok("GET", "/v1/alerts")["items"]

    def has_only(self, kind, words):
        alert, *others = self.open()
        assert [each["message"] for each in others] == []
        assert (alert["kind"], alert["end"]) == (kind, None) and words in alert["message"]
        return alert

    def is_over(self, alert):
        """Nothing is open, and the fault has been this one alert."""
        assert self.open() == []
        (closed,) = self.api.ok("GET", "/v1/alerts", state="all", kind=alert["kind"])["items"]
        assert (closed["id"], closed["start"], closed["open"]) == (alert["id"], alert["start"], False)
        assert alert["start"] <= closed["end"] <= at(self.minute)

    @contextmanager
    def hanging(self):
        """Hold the pool's lock, as a process that hangs in a job does."""
        with self.api.service.transaction() as db:
            states.lock(db, "north")
            yield

    def look(self, minute):
        watch.look(self.api.service, START_S + minute * 60)
