"""A scenario: which pool to simulate, where and when."""

import tomllib
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from app.core.bundled import bundled_path
from app.core.errors import InvalidInputError
from app.core.settings import ControlSettings, StrictModel, control_settings, parse_settings
from app.fleet.settings import FleetSettings, GatewaySettings

MAX_RUN_DAYS = 3660


class PoolSection(StrictModel):
    id: str = "heat-pumps"
    zone: str = "DK1"
    kind: Literal["relay"] = "relay"
    devices: int = Field(1000, ge=1, le=1_000_000)
    max_kw: float | None = Field(None, gt=0)
    ramp_kw: float | None = Field(None, gt=0)


class RunSection(StrictModel):
    seed: int = Field(1, ge=0, lt=2**32)
    # The period that is generated when no files and no days are given.
    start: date = date(2024, 1, 8)
    days: int = Field(28, ge=1, le=MAX_RUN_DAYS)
    warm_up_days: int = Field(14, ge=1, le=60)


@dataclass(frozen=True)
class Scenario:
    name: str
    pool: PoolSection
    run: RunSection
    fleet: FleetSettings
    gateway: GatewaySettings
    control_changes: dict[str, Any]

    @property
    def control(self) -> ControlSettings:
        return control_settings(self.control_changes, "control")


def load_scenario(name_or_path: str, *, devices: int | None = None, seed: int | None = None) -> Scenario:
    """Read a bundled scenario or a TOML file; `devices` and `seed` override what it says."""
    path = bundled_path("config") / "scenarios" / f"{name_or_path}.toml"
    path = path if path.is_file() else Path(name_or_path)
    if not path.is_file():
        raise InvalidInputError(f"no scenario {name_or_path!r}")
    tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    pool = tables.get("pool", {}) | ({} if devices is None else {"devices": devices})
    run = tables.get("run", {}) | ({} if seed is None else {"seed": seed})
    return Scenario(
        name=path.stem,
        pool=parse_settings(PoolSection, pool, "pool"),
        run=parse_settings(RunSection, run, "run"),
        fleet=parse_settings(FleetSettings, tables.get("fleet", {}), "fleet"),
        gateway=parse_settings(GatewaySettings, tables.get("gateway", {}), "gateway"),
        control_changes=tables.get("control", {}),
    )
