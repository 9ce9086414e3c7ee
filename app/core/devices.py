"""What passes between the controller and the devices: registration data, readings and schedules."""

from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from app.core.arrays import Bools, Codes, Floats, Ints, Names

DEFAULT_MIN_C, DEFAULT_TARGET_C, DEFAULT_MAX_C = 19.5, 21.5, 23.5  # Biegel et al. 2013, section V
SPOILT_C = np.inf  # stands for an indoor temperature that was sent, and was out of range or a fault code


def stagger_of(serial: Ints | int) -> Floats | float:
    """Return a device's turn, from 0 to 1, for whenever many could start together."""
    return np.multiply(serial, 0.618034) % 1.0  # the golden ratio spreads any run of serials evenly


@dataclass(frozen=True)
class Devices:
    """Registration data, one value a device, in the order of enrolment."""

    rated_kw: Floats
    min_c: Floats
    target_c: Floats
    max_c: Floats
    sg_ready_version: Floats = field(default_factory=lambda: np.empty(0))  # 1.0 or 1.1; NaN if not given
    kind: Names = field(default_factory=lambda: np.empty(0, np.str_))  # in a mixed pool; else empty text
    thermostat_c: Floats = field(default_factory=lambda: np.empty(0))  # NaN: at the top of its band
    # Its place in the order of enrolment over all pools, from 0. It is the device's own for good.
    serial: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def __post_init__(self) -> None:
        for name in ("sg_ready_version", "thermostat_c"):
            if len(getattr(self, name)) == 0:
                object.__setattr__(self, name, np.full(len(self), np.nan))
        if len(self.kind) == 0:
            object.__setattr__(self, "kind", np.full(len(self), ""))
        if len(self.serial) == 0:
            object.__setattr__(self, "serial", np.arange(len(self)))

    def __len__(self) -> int:
        return len(self.rated_kw)

    def take(self, rows: Ints | slice) -> "Devices":
        return Devices(*(getattr(self, column.name)[rows] for column in fields(Devices)))

    @cached_property
    def set_point_c(self) -> Floats:
        """Where each home's own thermostat stands. A released pump heats no further."""
        return np.where(np.isnan(self.thermostat_c), self.max_c, self.thermostat_c)

    @cached_property
    def stagger(self) -> Floats:
        return np.asarray(stagger_of(self.serial))

    @cached_property
    def lower_band_k(self) -> float:
        """How far the mean comfort floor lies under the mean target."""
        return float((self.target_c - self.min_c).mean())

    @cached_property
    def headroom_k(self) -> float:
        return float((self.max_c - self.target_c).mean())


@dataclass(frozen=True)
class Readings:
    """Checked telemetry with no repeated value, in any order. A value that was not sent is NaN.

    `device` is a position in `Devices`; `power_kw` is the mean over the period that ends at `time_s`, and
    `energy_kwh` a meter's running total.
    """

    device: Ints
    time_s: Ints
    power_kw: Floats
    indoor_c: Floats
    tank_c: Floats
    forward_c: Floats = field(default_factory=lambda: np.empty(0))
    energy_kwh: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        for name in ("forward_c", "energy_kwh"):
            if len(getattr(self, name)) == 0:
                object.__setattr__(self, name, np.full(len(self), np.nan))

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.device)

    def take(self, rows: Ints | Bools) -> "Readings":
        return Readings(*(getattr(self, column.name)[rows] for column in fields(Readings)))


class Command(IntEnum):
    """A command's code in arrays and in the database. `commands.py` gives its form on the wire."""

    NONE = -1
    RELEASE = 0
    BLOCK = 1
    # SG-Ready's states (Triebel 2017, table 2.1).
    OFF = 2
    NORMAL = 3
    ON = 4
    SUPERHEAT = 5
    SUPERHEAT_WITH_HEATER = 6
    # A water heater's command carries a value, encoded as an offset from these codes. It also takes NORMAL.
    SETPOINT_SHIFT = 10_000
    SWITCH_PROBABILITY = 20_000


# Contacts 1 and 2 of each state; 1 is closed. Version 1.1 takes both closed to mean a power limit.
SG_READY_CONTACTS = {
    Command.OFF: (1, 0),
    Command.NORMAL: (0, 0),
    Command.ON: (0, 1),
    Command.SUPERHEAT: (1, 1),
    Command.SUPERHEAT_WITH_HEATER: (1, 1),
}
SG_READY_VERSIONS = (1.0, 1.1)
SG_READY_LIMIT_KW = 4.2  # the power limit that version 1.1 applies where 1.0 blocks


@dataclass(frozen=True)
class Schedules:
    """Each device's commands, as one row of `start_s` and `command`, earliest first.

    Unused places hold `Command.NONE`. A row and its `valid_for_s` stay the same from one dispatch to the
    next unless the device is switched, so a store need write only the rows that changed.
    """

    issued_s: int
    valid_for_s: Ints
    start_s: Ints
    command: Codes

    def in_force(self, time_s: int) -> Codes:
        """Return each device's last command that has started, or `NONE` where it runs free."""
        in_force = np.full(len(self.command), Command.NONE, np.int16)
        for start_s, command in zip(self.start_s.T, self.command.T, strict=True):
            in_force = np.where((start_s <= time_s) & (command != Command.NONE), command, in_force)
        in_force[time_s > self.issued_s + self.valid_for_s] = Command.NONE
        return in_force
