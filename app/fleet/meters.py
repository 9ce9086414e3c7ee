"""The habits of electricity meters: what a gateway gets of the measured power."""

import numpy as np

from app.core.arrays import Floats
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.fleet.chance import places
from app.fleet.settings import GatewaySettings

_STANDBY_BELOW_KW, _NEGATIVE_STANDBY_KW = 0.02, -0.002
_OLDEST_KWH = 50_000.0


class Meters:
    def __init__(self, settings: GatewaySettings, count: int, seed: int) -> None:
        self._settings, self._random = settings, np.random.default_rng([seed, 8])
        shares = settings.counter_share, settings.quarter_hour_share, settings.negative_standby_share
        habit = np.searchsorted(np.cumsum(shares), places(count, self._random))
        self._counters, self._quarterly, self._negative = (np.flatnonzero(habit == each) for each in range(3))
        self._total_kwh = self._random.uniform(0, _OLDEST_KWH, len(self._counters))
        self._quarter_kw: list[Floats] = []
        self._are_perfect = not any(shares)

    def report(self, power_kw: Floats, total_kwh: Floats, now_s: int) -> None:
        """Change a period's measured power into the power and total that are sent, with NaN for nothing."""
        if self._are_perfect:
            return
        settings, step_kwh = self._settings, self._settings.counter_step_kwh
        reset_chance = settings.counter_resets_per_year * SLOT_S / (365 * DAY_S)
        self._total_kwh[self._random.random(len(self._counters)) < reset_chance] = 0.0
        self._total_kwh += power_kw[self._counters] * SLOT_S / HOUR_S
        total_kwh[self._counters] = (np.floor(self._total_kwh / step_kwh) * step_kwh).round(3)
        power_kw[self._counters] = np.nan

        self._quarter_kw.append(power_kw[self._quarterly])
        power_kw[self._quarterly] = np.nan
        if now_s % QUARTER_S == 0:
            power_kw[self._quarterly] = np.mean(self._quarter_kw, axis=0).round(3)
            self._quarter_kw.clear()

        power_kw[self._negative[power_kw[self._negative] < _STANDBY_BELOW_KW]] = _NEGATIVE_STANDBY_KW
