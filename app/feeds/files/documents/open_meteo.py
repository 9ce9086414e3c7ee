"""Replies of Open-Meteo's forecast and archive, by the hour or the quarter-hour."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S, MINUTE_S, QUARTER_S
from app.feeds.files import kinds
from app.feeds.files.cells.times import parse_starts_s
from app.feeds.files.documents.conversion import values_of
from app.feeds.files.documents.errors import require_kind
from app.feeds.files.documents.fields import Field, Record, as_list, as_record, field_of
from app.feeds.files.documents.periods import Periods, check_count, require_one_place
from app.feeds.files.kinds import Kind, Quantity
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import quote

KEYS = frozenset({"hourly", "minutely_15", "generationtime_ms", "utc_offset_seconds"})

_STEPS_S = {"hourly": HOUR_S, "minutely_15": QUARTER_S}
_MAX_OFFSET_S = 14 * HOUR_S
_SOLAR_MEAN, _SOLAR_INSTANT = "shortwave_radiation", "shortwave_radiation_instant"


def read(replies: list[Record], kind: Kind, options: ReadOptions) -> list[Periods]:
    require_kind(kinds.WEATHER, kind)
    check_count(len(replies), "replies")
    require_one_place([f"{reply.get('latitude')} {reply.get('longitude')}" for reply in replies])
    return [run for reply in replies for run in _read_reply(reply, options)]


def _read_reply(reply: Record, options: ReadOptions) -> list[Periods]:
    blocks = [_Block(reply, name, options) for name in _STEPS_S if as_record(reply.get(name), name)]
    temperatures = [(block, name) for block in blocks if (name := block.variable("temperature_2m"))]
    if not temperatures:
        raise InvalidInputError("the reply has no temperature_2m under hourly or minutely_15; ask for it")
    suns = [sun for block in blocks if (sun := block.sun()) is not None]
    runs = []
    for block, name in temperatures:
        solar_w_m2 = np.full(len(block.times_s), np.nan)
        for start_s, step_s, values in suns:
            if step_s >= block.step_s:
                held = _held_at(block.times_s, start_s, step_s, values)
                solar_w_m2 = np.where(np.isnan(held), solar_w_m2, held)
        weather = {kinds.TEMPERATURE: block.values(name, kinds.TEMPERATURE), kinds.SOLAR: solar_w_m2}
        runs.append(Periods(block.times_s, block.step_s, weather))
    return runs


class _Block:
    """The parallel lists under `hourly` or `minutely_15`."""

    def __init__(self, reply: Record, name: str, options: ReadOptions) -> None:
        self._name, self._lists, self._options = name, reply[name], options
        self._units = as_record(reply.get(f"{name}_units"), f"{name}_units")
        self.step_s = _STEPS_S[name]
        self.times_s = _times_s(self._field("time"), reply, options)

    def variable(self, name: str) -> str | None:
        """Return the variable's key, which ends in the model's name where a model was chosen."""
        if name in self._lists:
            return name
        others = ("instant", "previous_day", "member", "max", "min", "mean", "spread", "clear_sky")
        keys = [
            key
            for key in self._lists
            if key.startswith(f"{name}_") and not key.removeprefix(f"{name}_").startswith(others)
        ]
        if len(keys) > 1:
            raise InvalidInputError(f"the reply has several models, {quote(', '.join(keys))}; ask for one")
        return keys[0] if keys else None

    def values(self, name: str, quantity: Quantity) -> Floats:
        field = self._field(name)
        if len(field.cells) != len(self.times_s):
            raise InvalidInputError(
                f"{self._name} has {len(self.times_s)} times, but {len(field.cells)} values of {quote(name)}"
            )
        return values_of(field, quantity, self._units.get(name), self._options)

    def sun(self) -> tuple[Ints, int, Floats] | None:
        """Return the radiation by the start of its period: a mean is stamped with the period's end."""
        if name := self.variable(_SOLAR_MEAN):
            return self.times_s - self.step_s, self.step_s, self.values(name, kinds.SOLAR)
        if (direct := self.variable("direct_radiation")) and (diffuse := self.variable("diffuse_radiation")):
            total_w_m2 = self.values(direct, kinds.SOLAR) + self.values(diffuse, kinds.SOLAR)
            return self.times_s - self.step_s, self.step_s, total_w_m2.clip(*kinds.SOLAR.possible)
        if name := self.variable(_SOLAR_INSTANT):
            return self.times_s, self.step_s, self.values(name, kinds.SOLAR)
        return None

    def _field(self, name: str) -> Field:
        return field_of(name, as_list(self._lists.get(name), name), f"{self._name} entry")


def _times_s(times: Field, reply: Record, options: ReadOptions) -> Ints:
    """Unix times are in UTC. Others are local, at one offset even across a change of the clocks."""
    if reply.get("utc_offset_seconds") is None:
        return parse_starts_s(times, options)
    offset = field_of("utc_offset_seconds", [reply.get("utc_offset_seconds")], "reply")
    offset_s = offset.numbers()[0]
    if not abs(offset_s) <= _MAX_OFFSET_S or offset_s % QUARTER_S:
        raise offset.fault(0, "is not an offset from UTC, so the times cannot be placed")
    hours, minutes = divmod(int(abs(offset_s)) // MINUTE_S, 60)
    return times.times_s(options, f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}")


def _held_at(times_s: Ints, start_s: Ints, step_s: int, values: Floats) -> Floats:
    """Return the value of the period that holds each time, or NaN where none does."""
    if len(start_s) == 0:
        return np.full(len(times_s), np.nan)
    order = np.argsort(start_s)
    period = order[np.maximum(np.searchsorted(start_s[order], times_s, side="right") - 1, 0)]
    since_s = times_s - start_s[period]
    return np.where((since_s >= 0) & (since_s < step_s), values[period], np.nan)
