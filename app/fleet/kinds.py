"""The one place that picks a kind's simulated hardware."""

from collections.abc import Callable
from typing import Any

from app.core.settings import StrictModel
from app.fleet.plant import Plant
from app.fleet.relay_plant import RelayPlant
from app.fleet.settings import FleetSettings, SgReadyFleetSettings, WaterHeaterFleetSettings
from app.fleet.sg_ready.plant import SgReadyPlant
from app.fleet.water_heater.plant import WaterHeaterPlant

FLEET_SETTINGS: dict[str, type[StrictModel]] = {
    "relay": FleetSettings,
    "sg-ready": SgReadyFleetSettings,
    "water-heater": WaterHeaterFleetSettings,
}

# Each is called with its settings, the number of devices, the seed, and whether they are enrolled.
PLANTS: dict[type[StrictModel], Callable[[Any, int, int, bool], Plant]] = {
    FleetSettings: RelayPlant,
    SgReadyFleetSettings: SgReadyPlant,
    WaterHeaterFleetSettings: WaterHeaterPlant,
}
