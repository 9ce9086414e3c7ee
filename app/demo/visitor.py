"""The interactive demo: run the history quickly, print a console link, then go on at a watchable pace."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from app.core.errors import HeatpoolError
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S, ceil_s
from app.demo.link import ServiceLink
from app.market import calendar

# an activation's least notice, and the window in which it starts
_NOTICE_S, _CHOICE_S = 2 * HOUR_S, 8 * HOUR_S
_SHARE = 0.4  # of the planned power


@dataclass
class Visitor:
    link: ServiceLink
    url: str
    zone: str
    say: Callable[[str], None]
    arrives_s: int
    speed: float  # simulated seconds in a real one

    def __post_init__(self) -> None:
        self._activated_until_s = 0
        self._stepped_wall_s: float | None = None

    def after_step(self, now_s: int) -> None:
        if now_s < self.arrives_s:
            return
        if now_s >= self._activated_until_s:
            self._announce_activation(now_s)
        if self._stepped_wall_s is None:
            self.say(
                f"Console, signed in (opens once, within 15 minutes): {self.url}{self.link.console_path()}"
            )
        else:
            time.sleep(max(self._stepped_wall_s + SLOT_S / self.speed - time.monotonic(), 0))
        self._stepped_wall_s = time.monotonic()

    def _announce_activation(self, now_s: int) -> None:
        """Keep an activation scheduled, in the hour of most planned power. Bids give too little notice."""
        first_s = ceil_s(now_s, HOUR_S) + _NOTICE_S
        end_s = first_s + _CHOICE_S
        first, last = (self.link.plan(calendar.day_of(self.zone, each))[1] for each in (first_s, end_s))
        planned_kw = np.nan_to_num(first.merged(last).window(first_s, end_s))
        least_kw = planned_kw.reshape(-1, HOUR_S // QUARTER_S).min(axis=1)
        start_s = first_s + int(least_kw.argmax()) * HOUR_S
        self._activated_until_s = now_s + HOUR_S  # to try again, unless it is accepted
        if (power_kw := round(_SHARE * float(least_kw.max()), 1)) > 0:
            with suppress(HeatpoolError):
                self.link.reduce(power_kw, start_s, start_s + HOUR_S)
                self._activated_until_s = start_s + HOUR_S
