"""A process's own metric counts. It adds them to the database, which holds the totals."""

import threading
from collections.abc import Callable, Iterator, Mapping
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric

from app.store.counters import Key

_REQUEST_BUCKETS_S = (0.005, 0.025, 0.1, 0.5, 2.5, 10)
_JOB_BUCKETS_S = (0.1, 0.5, 2, 6, 30, 120, 300, 1800)
_SOLVE_BUCKETS_S = (0.01, 0.05, 0.25, 1, 5, 20, 120)


class Meters:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self._handed_on: dict[Key, float] = {}
        self._lock = threading.Lock()

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, "heatpool", registry=registry)

        def histogram(name: str, meaning: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
            return Histogram(name, meaning, labels, "heatpool", registry=registry, buckets=buckets)

        replies = counter("http_replies", "Replies, by status.", "status")
        requests = histogram(
            "http_request_seconds", "Time to the reply's end.", _REQUEST_BUCKETS_S, "method", "route"
        )
        self._replies, self._requests = cache(replies.labels), cache(requests.labels)
        readings = counter("readings", "Readings that gateways reported.", "outcome")
        self._readings = [readings.labels(outcome) for outcome in ("accepted", "duplicate", "rejected")]
        self._dropped = counter(
            "dropped_fields", "Bad values that were dropped from readings that were kept."
        )
        self._jobs = histogram(
            "job_seconds", "Time that a job's run took.", _JOB_BUCKETS_S, "task", "outcome"
        )
        solves = histogram("solver_seconds", "Time that a solve took.", _SOLVE_BUCKETS_S, "outcome")
        self._solves = {True: solves.labels("solved"), False: solves.labels("failed")}
        # Create these at zero, because Prometheus sees no increase in a series' first sample.
        for status in (200, 401, 429, 500, 503):
            self._replies(status)

    def count_request(self, method: str, route: str, status: int, duration_s: float) -> None:
        self._replies(status).inc()
        self._requests(method, route).observe(duration_s)

    def count_readings(self, accepted: int, duplicates: int, rejected: int, dropped: int = 0) -> None:
        if dropped:
            self._dropped.inc(dropped)
        for meter, count in zip(self._readings, (accepted, duplicates, rejected), strict=True):
            if count:
                meter.inc(count)

    def readings(self) -> tuple[int, int]:
        """Return how many readings this process has been sent, and how many of them it rejected."""
        counts = [int(family.samples[0].value) for meter in self._readings for family in meter.collect()]
        return sum(counts), counts[-1]

    def count_job(self, job: str, duration_s: float, has_failed: bool) -> None:
        self._jobs.labels(job, "failed" if has_failed else "succeeded").observe(duration_s)

    def count_solve(self, duration_s: float, is_solved: bool) -> None:
        self._solves[is_solved].observe(duration_s)

    def hand_on(self, add: Callable[[dict[Key, float]], None]) -> None:
        """Give `add` what is new. If it raises, that is kept for the next call."""
        with self._lock:
            counted = {
                (sample.name, tuple(sample.labels.items())): sample.value
                for family in self._registry.collect()
                for sample in family.samples
                if not sample.name.endswith("_created")
            }
            before = self._handed_on
            if new := {
                key: now - before.get(key, 0) for key, now in counted.items() if now != before.get(key)
            }:
                add(new)
            self._handed_on = counted

    def families(self, totals: Mapping[Key, float]) -> Iterator[Metric]:
        """Give each meter with the totals in place of this process's own counts."""
        in_order = sorted(totals, key=_place)
        for own in self._registry.collect():
            family = Metric(own.name, own.documentation, own.type)
            for name, labels in in_order:
                if name.rpartition("_")[0] == own.name:
                    family.add_sample(name, dict(labels), totals[name, labels])
            yield family


def _place(key: Key) -> tuple[list[tuple[str, str]], str, float]:
    """A histogram's samples must stand together, with its buckets rising."""
    name, labels = key[0], dict(key[1])
    bound = float(labels.pop("le", 0))
    return list(labels.items()), name, bound
