"""Plants of several kinds, side by side."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from app.core.devices import Devices
from app.fleet.plant import Commands, Plant, Sensors, Totals


class MixedPlant:
    """The devices are those of each plant in turn. `last_totals` has each plant's own, by its kind."""

    def __init__(self, plants: Mapping[str, Plant], power_only: tuple[str, ...]) -> None:
        self.plants, self._power_only = plants, power_only
        self.counts = [len(plant.devices) for plant in plants.values()]
        ends = np.cumsum(self.counts).tolist()
        self._rows = [slice(end - count, end) for end, count in zip(ends, self.counts, strict=True)]
        marked = [
            replace(plant.devices, kind=np.full(len(plant.devices), kind)) for kind, plant in plants.items()
        ]
        joined = Devices(
            *(np.concatenate([getattr(each, column.name) for each in marked]) for column in fields(Devices))
        )
        self.devices = replace(joined, serial=np.arange(len(joined)))
        self.sensors = Sensors(*np.full((len(Sensors._fields), len(self.devices)), np.nan))
        self.last_totals: dict[str, Totals] = {}
        self._read_sensors()

    def step(self, commands: Commands, local_s: int, outdoor_c: float, solar_w_m2: float) -> Totals:
        for (kind, plant), rows in zip(self.plants.items(), self._rows, strict=True):
            own = Commands(commands.first[rows], commands.then[rows], commands.switch_min[rows])
            self.last_totals[kind] = plant.step(own, local_s, outdoor_c, solar_w_m2)
        self._read_sensors()
        parts = self.last_totals.values()
        totals = Totals(*map(sum, zip(*parts, strict=True)))
        rooms = [pair for pair in zip(parts, self.counts, strict=True) if not np.isnan(pair[0].indoor_c)]
        if not rooms:
            return totals
        return totals._replace(
            indoor_c=sum(own.indoor_c * count for own, count in rooms) / sum(count for _, count in rooms),
            coldest_c=min(own.coldest_c for own, _ in rooms),
            warmest_c=max(own.warmest_c for own, _ in rooms),
        )

    def _read_sensors(self) -> None:
        for (kind, plant), rows in zip(self.plants.items(), self._rows, strict=True):
            sent = plant.sensors[:1] if kind in self._power_only else plant.sensors
            for joined, own in zip(self.sensors, sent, strict=False):
                if joined is not None and own is not None:
                    joined[rows] = own
