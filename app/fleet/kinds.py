"""The one place that picks a kind's simulated hardware."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.core.settings import StrictModel
from app.fleet.mixed_plant import MixedPlant
from app.fleet.plant import Plant
from app.fleet.relay_plant import RelayPlant
from app.fleet.settings import FleetSettings, SgReadyFleetSettings, WaterHeaterFleetSettings
from app.fleet.sg_ready.plant import SgReadyPlant
from app.fleet.water_heater.plant import WaterHeaterPlant


class MixedFleetSettings(StrictModel):
    """Each kind's devices are drawn as they would be alone, from its own settings."""

    # The devices are divided in these proportions.
    relay_parts: int = Field(1000, ge=0, le=1_000_000, strict=True)
    sg_ready_parts: int = Field(284, ge=0, le=1_000_000, strict=True)
    water_heater_parts: int = Field(2000, ge=0, le=1_000_000, strict=True)
    power_only: tuple[Literal["relay", "sg-ready", "water-heater"], ...] = ()  # kinds with no thermometers
    relay: FleetSettings = FleetSettings()
    sg_ready: SgReadyFleetSettings = SgReadyFleetSettings()
    water_heater: WaterHeaterFleetSettings = WaterHeaterFleetSettings()

    @model_validator(mode="after")
    def _has_parts(self) -> Self:
        if self.relay_parts + self.sg_ready_parts + self.water_heater_parts == 0:
            raise ValueError("relay_parts, sg_ready_parts and water_heater_parts cannot all be 0")
        return self

    def members(self, count: int) -> dict[str, tuple[StrictModel, int]]:
        """Return the settings and the number of devices of each kind that gets any of `count`."""
        parts = (self.relay_parts, self.sg_ready_parts, self.water_heater_parts)
        counts = np.diff(np.rint(count * np.cumsum([0, *parts]) / sum(parts))).astype(int).tolist()
        kinds = zip(
            ("relay", "sg-ready", "water-heater"),
            (self.relay, self.sg_ready, self.water_heater),
            counts,
            strict=True,
        )
        return {kind: (settings, own) for kind, settings, own in kinds if own}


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
