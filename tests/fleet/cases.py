"""Small fleets, and schedules that say the same to every gateway."""

import numpy as np

from app.core.devices import Command, Schedules
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.fleet.fleet import Fleet
from app.fleet.settings import FleetSettings, GatewaySettings
from app.market import calendar

START_S = 1_705_276_800  # 2024-01-15T00:00:00Z
SLOTS_PER_HOUR = HOUR_S // SLOT_S
FLAWLESS = GatewaySettings(
    late_share=0, dropout_share=0, outages_per_year=0, temperature_noise_k=0, power_noise_share=0
)


def make_fleet(count=50, gateway=FLAWLESS, *, seed=1, settings=None, **changes):
    settings = (settings or FleetSettings()).model_copy(update=changes)
    clock = calendar.time_zone("DK1")
    return Fleet(settings, gateway, count=count, seed=seed, start_s=START_S, time_zone=clock)


def schedules(fleet, *commands, valid_for_s=30 * DAY_S):
    """`commands` are pairs of seconds from now and a command."""
    count = len(fleet.devices)
    after_s, command = np.array(commands).T
    return Schedules(
        fleet.now_s,
        np.full(count, valid_for_s),
        np.tile(fleet.now_s + after_s, (count, 1)),
        np.tile(command, (count, 1)).astype(np.int8),
    )


def live(fleet, hours, outdoor_c, command=None):
    """Yield each period's totals, with no sun, under one standing command."""
    standing = None if command is None else schedules(fleet, (0, Command(command)))
    for _ in range(round(hours * SLOTS_PER_HOUR)):
        yield fleet.step(outdoor_c, 0.0, standing)
