"""The kinds of alert. A condition is what a check finds now; an alert is one spell of it, start to end."""

from enum import StrEnum
from typing import NamedTuple, Self

from app.core.timegrid import DAY_S, HOUR_S


class Severity(StrEnum):
    ACT = "act"  # homes, the grid or money are at risk now
    CHECK = "check"


class AlertKind(StrEnum):
    """The values are stored and served. docs/reference/monitoring.md must list each."""

    severity: Severity
    heading: str  # may hold {subject}
    lasts_s: int | None  # for what happens once: how long it stays open, unless it is acknowledged

    def __new__(cls, value: str, severity: Severity, heading: str, lasts_s: int | None = None) -> Self:
        kind = str.__new__(cls, value)
        kind._value_, kind.severity, kind.heading, kind.lasts_s = value, severity, heading, lasts_s
        return kind

    # The homes.
    HOMES_COLD = "homes-cold", Severity.ACT, "Homes are cold"
    DEVICES_SILENT = "devices-silent", Severity.ACT, "Devices are silent"
    DEVICES_UNSTEERED = "devices-unsteered", Severity.CHECK, "Devices cannot be steered"
    DEVICES_FLAGGED = "devices-flagged", Severity.CHECK, "Devices misbehave"
    READINGS_IMPLAUSIBLE = "readings-implausible", Severity.CHECK, "Thermometers read wrong"
    READINGS_REJECTED = "readings-rejected", Severity.CHECK, "Readings are rejected"

    # The pool's power.
    RELEASED = "released", Severity.ACT, "Steering is off"
    OVER_CAP = "over-cap", Severity.ACT, "Over the cap"
    OFF_PLAN = "off-plan", Severity.CHECK, "Off the plan"

    # The plan and its inputs.
    PLAN_FAILED = "plan-failed", Severity.CHECK, "The solver fails"
    BIDS_FAILED = "bids-failed", Severity.CHECK, "The solver makes no bids"
    PRICES_MISSING = "prices-missing", Severity.CHECK, "Prices have not come"
    PRICES_PLACEHOLDER = "prices-placeholder", Severity.CHECK, "Prices came as zeros"
    PRICES_DOUBTED = "prices-doubted", Severity.CHECK, "Prices look wrong", DAY_S
    UNIT_ASSUMED = "unit-assumed", Severity.CHECK, "A unit was assumed", DAY_S
    WEATHER_MISSING = "weather-missing", Severity.CHECK, "No weather forecast"
    WEATHER_WRONG = "weather-wrong", Severity.CHECK, "The forecast is wrong"
    FEED_PROBLEM = "feed-problem", Severity.CHECK, "A feed has a problem"
    MODEL_RESET = "model-reset", Severity.CHECK, "The model is reset"

    # The market.
    ORDER_LATE = "order-late", Severity.ACT, "The order is late"
    GATE_MISSED = "gate-missed", Severity.ACT, "The gate was missed"
    ORDER_REJECTED = "order-rejected", Severity.CHECK, "Nothing was bought"
    ORDER_ASSUMED = "order-assumed", Severity.CHECK, "The order has no result"
    LINK_STUCK = "link-stuck", Severity.ACT, "The BRP takes no messages"
    BIDS_STANDING = "bids-standing", Severity.ACT, "Bids or schedules still stand"
    HOUR_UNBOUGHT = "hour-unbought", Severity.CHECK, "An hour is not bought"
    MESSAGE_DROPPED = "message-dropped", Severity.ACT, "A message missed its gate", HOUR_S
    ACTIVATION_REFUSED = "activation-refused", Severity.ACT, "An activation was refused", DAY_S

    # The service.
    JOB_FAILED = "job-failed", Severity.ACT, "The {subject} job fails"
    JOBS_LATE = "jobs-late", Severity.ACT, "Jobs are late"
    OUTAGE = "outage", Severity.CHECK, "There was an outage", HOUR_S
    DATABASE_AWAY = "database-away", Severity.ACT, "The database is away"
    DATABASE_FULL = "database-full", Severity.ACT, "The database takes no writes"
    CLOCK_JUMPED = "clock-jumped", Severity.CHECK, "The clock jumped", HOUR_S
    CLOCK_DISTRUSTED = "clock-distrusted", Severity.ACT, "A process's clock is wrong"
    STATE_RESET = "state-reset", Severity.CHECK, "State was reset", HOUR_S
    SCHEDULES_WITHDRAWN = "schedules-withdrawn", Severity.CHECK, "Schedules were withdrawn", HOUR_S
    WEBHOOK_STUCK = "webhook-stuck", Severity.CHECK, "The webhook takes no alerts"
    MEMORY_HIGH = "memory-high", Severity.CHECK, "A process is large"
    EARLIER = "earlier", Severity.CHECK, "From before the upgrade"  # when alerts had no kind


# An effect is no alert of its own while one of its causes is open.
EXPLAINED_BY = {
    AlertKind.BIDS_FAILED: {AlertKind.PLAN_FAILED},
    AlertKind.PRICES_MISSING: {AlertKind.PRICES_PLACEHOLDER},
    AlertKind.DEVICES_UNSTEERED: {
        AlertKind.DEVICES_SILENT,
        AlertKind.READINGS_IMPLAUSIBLE,
        AlertKind.JOB_FAILED,
    },
    AlertKind.OFF_PLAN: {
        AlertKind.DEVICES_UNSTEERED,
        AlertKind.RELEASED,
        AlertKind.HOMES_COLD,
        AlertKind.DEVICES_SILENT,
        AlertKind.READINGS_IMPLAUSIBLE,
        AlertKind.OVER_CAP,
        AlertKind.PLAN_FAILED,
        AlertKind.WEATHER_WRONG,
        AlertKind.JOBS_LATE,
        AlertKind.OUTAGE,
    },
}

JOB_FAILED_PREFIX = "The job failed: "


class Condition(NamedTuple):
    """A pool has at most one open alert for each kind and subject."""

    kind: AlertKind
    message: str  # the cause, and what the service does about it
    subject: str = ""  # such as a job, a day or a flag; never a home, since erasure does not reach it
    source: str = ""  # the job or the part that found it; by default, whichever reports it
