"""One sentence on a device: the command that its gateway holds, and the dispatcher's reason for it."""

from collections.abc import Mapping
from typing import Any

from app.dispatch.reasons import Reason

# What each reason says, and whether it goes with a command that blocks; None if it goes with any.
_CAUSES: dict[Reason, tuple[str, bool | None]] = {
    Reason.EXEMPT: ("it was opted out or released when this period was decided", False),
    Reason.SILENT: ("it had not reported recently, so it is left to its own thermostat", False),
    Reason.NO_PLAN: ("the pool had no plan to follow", False),
    Reason.COLD: ("the house was under its comfort floor", False),
    Reason.HOT_WATER: ("its hot water was running low", False),
    Reason.NO_INDOOR: ("its indoor temperature was missing or stuck, so a block would be unsafe", False),
    Reason.UNSURE: (
        "its room is not known well enough, so it runs until it reaches its own thermostat",
        False,
    ),
    Reason.LEAST_HEAT: ("it has been allowed less heat than the weather calls for", False),
    Reason.NEAR_FLOOR: ("the house was about to reach its comfort floor", False),
    Reason.LONGEST_BLOCK: ("it had been blocked for as long as is allowed", False),
    Reason.OWN_SCHEDULE: ("it follows the schedule of its own FlexOffer", None),
    Reason.LOCKED: ("it was switched a short while ago, and is left so to spare the compressor", None),
    Reason.FULL: ("the house was at the top of its comfort band", True),
    Reason.RECOVERING: ("the house is still warming up from its comfort floor", False),
    Reason.WAITS: ("the pool's gateways poll once a quarter-hour, so it stays as it is until the next", None),
    Reason.OTHERS_FIRST: ("the power that the pool may use now goes to houses that need heat more", True),
    Reason.ITS_TURN: ("the power that the pool may use now is enough to include it", False),
    Reason.SHEDS: ("it was chosen to keep the pool's power down", True),
    Reason.STORES: ("it was chosen to keep the pool's power up", False),
    Reason.NOT_NEEDED: ("it was not chosen to move the pool's power either way", False),
    Reason.CONTROL_GROUP: (
        "it is this week's turn to run free, which shows when the pool draws hot water",
        False,
    ),
    Reason.EMPTIEST: ("the plan has power to spare, and it is among the tanks with least reserve", False),
    Reason.OVERDUE: ("it had not heated for as long as a hold may last", False),
    Reason.RETURNING: ("the pool has no plan, and its devices are released one by one", True),
    Reason.CAN_WAIT: ("the planned power was only enough to charge emptier tanks", True),
    Reason.AWAITS_TURN: ("it has stopped reporting, and waits for its turn to be released", True),
    Reason.IN_DOUBT: ("its readings are in doubt, and it waits for its turn to be released", True),
    Reason.BROADCAST: ("it gets the one signal that is sent to the whole pool", None),
}
_STATES = {
    "block": "blocked",
    "off": "blocked",
    "release": "released",
    "normal": "on its own thermostat",
    "on": "storing heat",
    "superheat": "storing heat",
    "superheat_with_heater": "storing heat",
}
RUNS_FREE = "running free"


def state_of(command: Mapping[str, Any] | None) -> str:
    """Return a few words for a command in its form on the wire."""
    if command is None:
        return RUNS_FREE
    value = command.get("shift_k", command.get("probability"))
    return _STATES[command["command"]] if value is None else "held" if value < 0 else "charged"


def sentence(state: str, reason: Reason) -> str:
    if state == RUNS_FREE:
        return because(state, "it has no valid schedule")
    cause, blocks = _CAUSES.get(reason, ("", None))
    if not cause or blocks not in (None, state in ("blocked", "held")):
        return because(state, "its schedule says so, and no newer decision has taken effect")
    return because(state, cause)


def because(state: str, cause: str) -> str:
    return f"It is {state} because {cause}."
