"""Liab-style gateways (Holm 2015, section 1.2.1): late and noisy reports, and polled, stored schedules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Codes, Floats, Ints
from app.core.devices import Command, Readings, Schedules
from app.core.kernels import allocating_kernel, kernel
from app.core.timegrid import SLOT_S
from app.fleet.chance import noise, uniform
from app.fleet.meters import Meters
from app.fleet.plant import Commands, Sensors
from app.fleet.settings import GatewaySettings
from app.fleet.thermometers import Thermometers

_PLACES = 4  # commands that a gateway can store
_VALUES = 5  # of a reading
_NONE = int(Command.NONE)
_SLOTS_PER_YEAR = 365 * 288


class _Stored(NamedTuple):
    """A column a gateway."""

    start_s: Ints
    command: Codes
    valid_until_s: Ints


class _Outbox(NamedTuple):
    """The last three readings of each gateway, and when each arrives (-1 if it is lost)."""

    arrival_s: Ints
    time_s: Ints
    sensors: Floats  # power_kw, indoor_c, tank_c, forward_c, energy_kwh


class Gateways:
    def __init__(self, settings: GatewaySettings, count: int, seed: int, parts: Sequence[int] = ()) -> None:
        """`parts` divides `count` into groups, each of which is drawn as it would be alone."""
        groups = [(np.random.default_rng([seed, 2]), size) for size in parts or [count]]
        self._settings = settings
        self._key = np.concatenate([rng.integers(0, 2**62, size) for rng, size in groups])
        self._poll_min = np.concatenate([rng.integers(0, 5, size) for rng, size in groups])
        self._offline_until_s = np.zeros(count, np.int64)
        self._thermometers = Thermometers(settings, count, seed)
        self._meters = Meters(settings, count, seed)
        self._unknown_c = np.full(count, np.nan)
        self._stored = _Stored(
            np.zeros((_PLACES, count), np.int64),
            np.full((_PLACES, count), _NONE, np.int16),
            np.zeros(count, np.int64),
        )
        self._outbox = _Outbox(
            np.full((3, count), -1), np.zeros(3, np.int64), np.full((3, _VALUES, count), np.nan)
        )

    def poll(self, schedules: Schedules | None, now_s: int) -> Commands:
        """Fetch `schedules` (None if the service is away), and return the commands for the next period.

        Each gateway polls at its own minute of the period, and follows its stored commands until then.
        """
        first = _in_force(self._stored, now_s)
        if schedules is not None:
            offered = _Stored(
                schedules.start_s.T, schedules.command.T, schedules.issued_s + schedules.valid_for_s
            )
            online = self._offline_until_s <= now_s
            _fetch(self._stored, offered, self._key, online, now_s // SLOT_S, self._settings.dropout_share)
        return Commands(first, _in_force(self._stored, now_s), self._poll_min)

    def measure(self, sensors: Sensors, now_s: int) -> None:
        """Read the sensors at the end of a period, and send the readings on their way."""
        settings = self._settings
        forward_c = sensors.forward_c if settings.sends_temperatures and settings.sends_forward else None
        if not settings.sends_temperatures:
            sensors = sensors._replace(indoor_c=self._unknown_c, tank_c=self._unknown_c)
        _measure(
            self._outbox,
            self._key,
            self._offline_until_s,
            (*sensors[:3], self._unknown_c if forward_c is None else forward_c),
            now_s,
            (settings.late_share, settings.dropout_share),
            (settings.outages_per_year / _SLOTS_PER_YEAR, settings.outage_h * 3600),
            (settings.power_noise_share, settings.temperature_noise_k),
        )
        power_kw, indoor_c, *_, total_kwh = self._outbox.sensors[now_s // SLOT_S % 3]
        self._thermometers.report(indoor_c, now_s)
        self._meters.report(power_kw, total_kwh, now_s)

    def arrivals(self, now_s: int) -> Readings:
        """Return the readings that reach the service now."""
        most = 2 * len(self._key)
        device, time_s, sensors = (
            np.empty(most, np.int64),
            np.empty(most, np.int64),
            np.empty((_VALUES, most)),
        )
        count = _arrivals(self._outbox, now_s, device, time_s, sensors)
        return Readings(device[:count], time_s[:count], *sensors[:, :count])


@allocating_kernel
def _in_force(stored: _Stored, now_s: int) -> Codes:
    start_s, commands, valid_until_s = stored
    in_force = np.empty(len(valid_until_s), np.int16)
    for i in range(len(in_force)):
        command = _NONE
        for place in range(_PLACES):
            has_begun = (commands[place, i] != _NONE) & (start_s[place, i] <= now_s)
            command = commands[place, i] if has_begun else command
        in_force[i] = command if now_s < valid_until_s[i] else _NONE
    return in_force


@kernel
def _fetch(stored: _Stored, offered: _Stored, key: Ints, online: Bools, slot: int, dropout: float) -> None:
    places = min(len(offered.command), _PLACES)
    for i in range(len(key)):
        if online[i] and uniform(key[i], slot, 0) >= dropout:
            stored.valid_until_s[i] = offered.valid_until_s[i]
            for place in range(_PLACES):
                stored.command[place, i] = offered.command[place, i] if place < places else _NONE
                stored.start_s[place, i] = offered.start_s[place, i] if place < places else 0


@kernel
def _measure(
    outbox: _Outbox,
    key: Ints,
    offline_until_s: Ints,
    true_values: tuple[Floats, Floats, Floats, Floats],
    now_s: int,
    link: tuple[float, float],
    outage: tuple[float, float],
    noises: tuple[float, float],
) -> None:
    """Each loop does one thing, so that the compiler can take several gateways in each instruction."""
    late_share, dropout_share = link
    outage_chance, outage_s = outage
    power_noise_share, noise_k = noises
    slot = now_s // SLOT_S
    arrival_s, read = outbox.arrival_s[slot % 3], outbox.sensors[slot % 3]
    outbox.time_s[slot % 3] = now_s
    for i in range(len(key)):
        if uniform(key[i], slot, 1) < outage_chance:
            offline_until_s[i] = now_s - int(outage_s * np.log1p(-uniform(key[i], slot, 2)))
    for i in range(len(key)):
        lost = (now_s < offline_until_s[i]) | (uniform(key[i], slot, 3) < dropout_share)
        delay_s = 2 * SLOT_S if uniform(key[i], slot, 4) < late_share else SLOT_S
        arrival_s[i] = -1 if lost else now_s + delay_s
    for i in range(len(key)):
        metered_kw = true_values[0][i] * (1 + power_noise_share * noise(key[i], slot, 5))
        read[0, i] = np.rint(1000 * metered_kw) / 1000
    for sensor in range(1, 4):
        true_c = true_values[sensor]
        for i in range(len(key)):
            read[sensor, i] = np.rint(100 * (true_c[i] + noise_k * noise(key[i], slot, 5 + 2 * sensor))) / 100


@kernel
def _arrivals(outbox: _Outbox, now_s: int, device: Ints, time_s: Ints, sensors: Floats) -> int:
    """Fill the first places of the last three arrays, and return how many."""
    count = 0
    for age in (2, 1):
        row = (now_s // SLOT_S - age) % 3
        for i in range(outbox.arrival_s.shape[1]):
            if outbox.arrival_s[row, i] == now_s:
                device[count], time_s[count] = i, outbox.time_s[row]
                has_value = False
                for sensor in range(_VALUES):
                    sensors[sensor, count] = outbox.sensors[row, sensor, i]
                    has_value |= not np.isnan(sensors[sensor, count])
                count += has_value
    return count
