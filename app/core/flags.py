"""The ways in which a device can stop behaving as it did. The values are stored and served."""

from enum import StrEnum


class Flag(StrEnum):
    RELAY_IGNORED = "relay-ignored"
    BACKUP_HEATER_STUCK = "backup-heater-stuck"
    SENSOR_STUCK = "sensor-stuck"
    BEHAVIOUR_CHANGED = "behaviour-changed"
    CLOCK_WRONG = "clock-wrong"
    SENSOR_SILENT = "sensor-silent"
    SENSOR_TOO_WARM = "sensor-too-warm"


MEANINGS = {
    Flag.RELAY_IGNORED: "the pump runs on while it is blocked",
    Flag.BACKUP_HEATER_STUCK: "for hours it has drawn far more than its compressor does",
    Flag.SENSOR_STUCK: "the indoor temperature has stood still when it should have moved",
    Flag.SENSOR_SILENT: "the thermometer has stopped reporting",
    Flag.SENSOR_TOO_WARM: "the pump goes on heating while the thermometer reads above its thermostat",
    Flag.BEHAVIOUR_CHANGED: "the indoor temperature no longer follows the house's model",
    Flag.CLOCK_WRONG: "its gateway's clock is wrong, so its readings cannot be used to steer it",
}
