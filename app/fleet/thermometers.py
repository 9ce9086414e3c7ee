"""The habits and faults of room thermometers: what a gateway gets of the true temperature."""

import numpy as np

from app.core.arrays import Floats
from app.core.timegrid import HOUR_S, SLOT_S
from app.fleet.chance import places
from app.fleet.settings import GatewaySettings

_SLOTS_PER_HOUR = HOUR_S // SLOT_S
_FROZEN_NOISE_K = 0.1  # the last digit of a common battery thermometer


class Thermometers:
    def __init__(self, settings: GatewaySettings, count: int, seed: int) -> None:
        self._settings, self._random = settings, np.random.default_rng([seed, 7])
        shares = settings.on_change_share, settings.hourly_share, settings.no_thermometer_share
        habit = np.searchsorted(np.cumsum(shares), places(count, self._random))
        self._on_change, self._hourly, self._missing = (habit == each for each in range(len(shares)))
        self._faulty = places(count, self._random) < settings.thermometer_fault_share
        self._own_slot = self._random.integers(0, _SLOTS_PER_HOUR, count)
        self._sent_c, self._frozen_c = np.full((2, count), np.nan)
        self._fails_s: float | None = None
        self._are_perfect = not any((*shares, settings.thermometer_fault_share))

    def report(self, read_c: Floats, now_s: int) -> None:
        """Change what was read at the end of a period into what is sent, with NaN for nothing."""
        if self._are_perfect:
            return
        settings = self._settings
        self._fails_s = self._fails_s or now_s + settings.thermometer_fault_after_h * HOUR_S
        if now_s >= self._fails_s:
            read_c[self._faulty] = self._failed_c(read_c)[self._faulty]
        is_quiet = self._on_change & (np.abs(read_c - self._sent_c) < settings.on_change_k)
        is_quiet |= self._hourly & (self._own_slot != now_s // SLOT_S % _SLOTS_PER_HOUR)
        np.copyto(self._sent_c, read_c, where=~is_quiet)
        read_c[is_quiet] = self._sent_c[is_quiet] if settings.repeats_temperature else np.nan
        read_c[self._missing] = np.nan

    def _failed_c(self, read_c: Floats) -> Floats:
        settings = self._settings
        if np.isnan(self._frozen_c).all():
            self._frozen_c[:] = read_c if settings.frozen_c is None else settings.frozen_c
        match settings.thermometer_fault:
            case "frozen":
                return self._frozen_c
            case "frozen-with-noise":
                return (self._frozen_c + self._random.normal(0.0, _FROZEN_NOISE_K, len(read_c))).round(2)
            case "too-warm":
                return read_c + settings.too_warm_k
            case "gone":
                return np.full(len(read_c), np.nan)
