"""Why a device is not steered, or is steered with less than usual to go on."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from app.control.survey import Survey
from app.core.arrays import Bools
from app.core.flags import Flag
from app.dispatch.reasons import Reason


class Fact(Enum):
    """What the service knows of a device beside its reason and its flags."""

    RELEASED = auto()
    OPTED_OUT = auto()
    SILENT = auto()
    NO_THERMOMETER = auto()
    NO_POWER = auto()
    IMPLAUSIBLE = auto()


class Effect(Enum):
    """What a cause means for a device. Only the last kind can be counted on to follow the plan."""

    FREE = "Not steered"
    GOING_FREE = "Free, or going free in turn"
    DISOBEYS = "Sent commands, but not obeying"
    STEERED = "Steered all the same"


class Cause(NamedTuple):
    label: str
    signs: tuple[Fact | Flag | Reason, ...]  # any one of them is enough
    effect: Effect = Effect.FREE
    alerts: bool = False  # it is a fault that has no alert of its own, so it counts for `devices-unsteered`

    @property
    def is_steered(self) -> bool:
        return self.effect is Effect.STEERED


# A device counts under the first cause that it shows a sign of. The names are served, and
# docs/reference/monitoring.md must list each. A new reason or flag needs only a place here.
CAUSES = {
    "released": Cause("The pool is released", (Fact.RELEASED,)),
    "opted-out": Cause("Opted out", (Fact.OPTED_OUT,)),
    "clock-wrong": Cause("Clock is wrong", (Flag.CLOCK_WRONG,), Effect.GOING_FREE, alerts=True),
    "silent": Cause("Silent", (Fact.SILENT, Reason.SILENT, Reason.AWAITS_TURN), Effect.GOING_FREE),
    "relay-ignored": Cause("Ignoring the relay", (Flag.RELAY_IGNORED,), Effect.DISOBEYS),
    "room-unknown": Cause("Running free until its room is known", (Reason.UNSURE, Reason.NO_INDOOR)),
    "least-heat": Cause("Owed its least heat", (Reason.LEAST_HEAT,)),
    "cold": Cause("Under the comfort floor", (Reason.COLD,)),
    "no-plan": Cause("No plan to follow", (Reason.NO_PLAN, Reason.RETURNING), alerts=True),
    "control-group": Cause("In this week's control group", (Reason.CONTROL_GROUP,)),
    "no-power": Cause(
        "No usable power or energy, as from a counter in Wh", (Fact.NO_POWER,), Effect.STEERED, alerts=True
    ),
    "thermometer-doubted": Cause(
        "Thermometer in doubt",
        (Fact.IMPLAUSIBLE, Flag.SENSOR_STUCK, Flag.SENSOR_SILENT, Flag.SENSOR_TOO_WARM),
        Effect.STEERED,
    ),
    "no-thermometer": Cause("No thermometer", (Fact.NO_THERMOMETER,), Effect.STEERED),
}


def by_cause(
    seen: Survey, flags: Mapping[Flag, Bools], opted_out: Bools, is_released: bool
) -> dict[str, Bools]:
    """Tell which devices count under each cause that has any."""
    facts = {
        Fact.RELEASED: np.full(len(opted_out), is_released),
        Fact.OPTED_OUT: opted_out,
        Fact.SILENT: ~seen.online,
        Fact.NO_THERMOMETER: seen.lacks_thermometer,
        Fact.NO_POWER: seen.lacks_power,
        Fact.IMPLAUSIBLE: seen.implausible,
    }
    # The newest decision is the one for the next period.
    reason = np.where(seen.next_reason == Reason.UNKNOWN, seen.reason, seen.next_reason)
    left, found = np.ones(len(opted_out), np.bool_), {}

    def shows(sign: Fact | Flag | Reason) -> Bools:
        if isinstance(sign, Flag):
            return flags.get(sign, np.zeros_like(left))
        return facts[sign] if isinstance(sign, Fact) else reason == sign

    for name, cause in CAUSES.items():
        if (rows := left & np.any([shows(sign) for sign in cause.signs], axis=0)).any():
            found[name], left = rows, left & ~rows
    return found


def by_effect(counts: Mapping[str, int]) -> dict[Effect, dict[str, int]]:
    """Group the causes' counts, leaving out the effects that have none."""
    groups = {
        effect: {name: count for name, count in counts.items() if CAUSES[name].effect is effect}
        for effect in Effect
    }
    return {effect: own for effect, own in groups.items() if own}


def unsteered(counts: Mapping[str, int]) -> int:
    return sum(count for name, count in counts.items() if not CAUSES[name].is_steered)
