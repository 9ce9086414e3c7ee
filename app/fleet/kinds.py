"""The one place that picks a kind's simulated hardware."""

from collections.abc import Callable
from typing import Any

from app.core.settings import StrictModel
from app.fleet.mixed_plant import MixedPlant
from app.fleet.plant import Plant
from app.fleet.relay_plant import RelayPlant
from app.fleet.settings import (
    FleetSettings,
    MixedFleetSettings,
    SgReadyFleetSettings,
    WaterHeaterFleetSettings,
)
from app.fleet.sg_ready.plant import SgReadyPlant
from app.fleet.water_heater.plant import WaterHeaterPlant

FLEET_SETTINGS: dict[str, type[StrictModel]] = {
    "relay": FleetSettings,
    "sg-ready": SgReadyFleetSettings,
    "water-heater": WaterHeaterFleetSettings,
    "mixed": MixedFleetSettings,
}


def _mixed_plant(settings: MixedFleetSettings, count: int, seed: int, enrolled: bool) -> MixedPlant:
    members = settings.members(count).items()
    plants = {kind: PLANTS[type(own)](own, devices, seed, enrolled) for kind, (own, devices) in members}
    return MixedPlant(plants, settings.power_only)


# Each is called with its settings, the number of devices, the seed, and whether they are enrolled.
PLANTS: dict[type[StrictModel], Callable[[Any, int, int, bool], Plant]] = {
    FleetSettings: RelayPlant,
    SgReadyFleetSettings: SgReadyPlant,
    WaterHeaterFleetSettings: WaterHeaterPlant,
    MixedFleetSettings: _mixed_plant,
}
