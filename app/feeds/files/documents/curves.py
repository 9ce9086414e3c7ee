"""A `Period` of an IEC 62325 time series, whose points may stand for several steps each."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S, MINUTE_S, format_time
from app.feeds.files.documents.fields import Field, field_of
from app.feeds.files.documents.periods import STEPS_S
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import quote

_RESOLUTION = re.compile(r"PT(?:(\d{1,4})H)?(?:(\d{1,4})M)?(?:0+S)?", re.ASCII)


def name_of(element: Element) -> str:
    """Return the tag in lower case and without its namespace, which changes with the schema's version."""
    return element.tag.rpartition("}")[2].lower()


def children(element: Element, name: str) -> list[Element]:
    return [child for child in element if name_of(child) == name]


def texts_of(element: Element) -> dict[str, str]:
    return {name_of(child): (child.text or "").strip() for child in element}


@dataclass(frozen=True)
class Curve:
    start_s: int
    end_s: int
    step_s: int
    points: list[dict[str, str]]

    @classmethod
    def of(cls, period: Element, options: ReadOptions) -> "Curve":
        interval = texts_of(next(iter(children(period, "timeinterval")), period))
        ends = [interval.get("start"), interval.get("end")]
        start_s, end_s = field_of("timeInterval", ends, "a Period's time").times_s(options).tolist()
        where = f"the Period from {format_time(start_s)}"
        resolution = texts_of(period).get("resolution", "")
        match = _RESOLUTION.fullmatch(resolution.upper())
        step_s = int(match[1] or 0) * HOUR_S + int(match[2] or 0) * MINUTE_S if match else 0
        if step_s not in STEPS_S:
            raise InvalidInputError(f"{where} has the resolution {quote(resolution)}, not 15, 30 or 60 min")
        if end_s <= start_s or (end_s - start_s) % step_s:
            raise InvalidInputError(
                f"{where} ends at {format_time(end_s)}, not a whole number of steps of {resolution} later"
            )
        return cls(start_s, end_s, step_s, [texts_of(point) for point in children(period, "point")])

    def by_category(self, name: str) -> Iterator[tuple[str, "Curve"]]:
        """Split a period that gives each position once for every category."""
        groups: dict[str, list[dict[str, str]]] = {}
        for point in self.points:
            groups.setdefault(point.get(name, "").upper(), []).append(point)
        if len({point.get("position") for point in self.points}) == len(self.points):
            groups = {min(groups, default=""): self.points}
        for category, points in groups.items():
            yield category, Curve(self.start_s, self.end_s, self.step_s, points)

    def expand(self, name: str, convert: Callable[[Field], Floats], *, holds: bool) -> tuple[Ints, Floats]:
        """Return each step's start and value. With `holds`, an omitted point repeats the one before."""
        count = (self.end_s - self.start_s) // self.step_s
        field = self._field("position")
        positions = field.numbers()
        if (odd := ~((positions >= 1) & (positions <= count) & (positions == positions.round()))).any():
            raise field.fault(int(odd.argmax()), f"is not one of the period's steps, 1 to {count}")
        steps = positions.astype(np.int64) - 1
        values = np.append(convert(self._field(name)), np.nan)
        point = np.full(count, -1)  # Index -1 picks the appended NaN for steps with no point.
        point[steps] = np.arange(len(steps))
        if (repeated := np.abs(values[point[steps]] - values[:-1]) > 0).any():
            raise field.fault(int(repeated.argmax()), "comes twice, with different prices")
        if holds:
            point = point[np.maximum.accumulate(np.where(point >= 0, np.arange(count), 0))]
        return self.start_s + np.arange(count) * self.step_s, values[point]

    def _field(self, name: str) -> Field:
        where = f"the Period from {format_time(self.start_s)}, point"
        return field_of(name, [point.get(name) for point in self.points], where)
