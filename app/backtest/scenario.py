"""A scenario: which pool to simulate, where and when."""

import difflib
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from app.core.bundled import bundled_path
from app.core.errors import InvalidInputError
from app.core.pool import DEFAULT_BID_STEP_KW
from app.core.settings import ControlSettings, Model, StrictModel, control_settings, parse_settings
from app.feeds.files.cells.times import FIRST_YEAR, LAST_YEAR
from app.feeds.files.sheets.text import decode, read_bytes
from app.fleet.kinds import FLEET_SETTINGS, PLANTS
from app.fleet.settings import GatewaySettings
from app.kinds.registry import DEFAULT_KIND, KINDS
from app.market import calendar

MAX_RUN_DAYS = 3660
_MAX_FILE_MB = 1


class PoolSection(StrictModel):
    id: str = Field("heat-pumps", min_length=1)
    zone: str = "DK1"
    kind: str = DEFAULT_KIND
    devices: int = Field(1000, ge=1, le=1_000_000, strict=True)
    max_kw: float | None = Field(None, gt=0)
    ramp_kw: float | None = Field(None, gt=0)
    bid_step_kw: float = Field(DEFAULT_BID_STEP_KW, ge=0.001)

    @field_validator("kind")
    @classmethod
    def _kind_is_registered(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"{kind!r} is not a kind of pool; give {', '.join(KINDS)}")
        return kind

    @field_validator("zone")
    @classmethod
    def _zone_is_known(cls, zone: str) -> str:
        try:
            calendar.time_zone(zone.upper())
        except InvalidInputError as error:
            raise ValueError(str(error)) from None
        return zone.upper()


class RunSection(StrictModel):
    seed: int = Field(1, ge=0, lt=2**32, strict=True)
    # The period that is generated when no files and no days are given.
    start: date = Field(date(2024, 1, 8), ge=date(FIRST_YEAR, 1, 1), le=date(LAST_YEAR, 12, 31))
    days: int = Field(28, ge=1, le=MAX_RUN_DAYS, strict=True)
    warm_up_days: int = Field(14, ge=1, le=60, strict=True)
    # How often the auction refuses an exclusive group that is in the money.
    rejection_share: float = Field(0.01, ge=0, le=1)


@dataclass(frozen=True)
class Scenario:
    name: str
    pool: PoolSection
    run: RunSection
    fleet: StrictModel  # of the pool's kind
    gateway: GatewaySettings
    control_changes: dict[str, Any]

    @property
    def control(self) -> ControlSettings:
        return control_settings(self.control_changes, "control")


_TABLES: dict[str, set[str]] = {
    "pool": set(PoolSection.model_fields),
    "run": set(RunSection.model_fields),
    "fleet": {key for settings in PLANTS for key in settings.model_fields},
    "gateway": set(GatewaySettings.model_fields),
    "control": set(ControlSettings.model_fields),
}


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled_path("config") / "scenarios").glob("*.toml"))}


def load_scenario(name_or_path: str, *, devices: int | None = None, seed: int | None = None) -> Scenario:
    """Read a bundled scenario or a TOML file; `devices` and `seed` override what it says."""
    path = _locate(name_or_path)
    try:
        scenario = _parse(path.stem, decode(read_bytes(path, _MAX_FILE_MB)))
    except InvalidInputError as error:
        raise InvalidInputError(f"{name_or_path}: {error}", field=error.field) from None
    return replace(
        scenario,
        pool=_with_flag(scenario.pool, "devices", devices),
        run=_with_flag(scenario.run, "seed", seed),
    )


def _locate(name_or_path: str) -> Path:
    bundled = bundled_scenarios()
    if name_or_path in bundled:
        return bundled[name_or_path]
    try:
        Path(name_or_path).stat()
    except OSError:
        raise InvalidInputError(
            f"there is no scenario {name_or_path!r}: name a TOML file, or a bundled scenario "
            f"({', '.join(bundled)}){_suggestion(name_or_path, bundled)}",
            field="SCENARIO",
        ) from None
    return Path(name_or_path)


def _parse(name: str, text: str) -> Scenario:
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"this is not valid TOML: {error}") from None
    _check_layout(tables)
    control_settings(tables.get("control"), "control")
    pool = parse_settings(PoolSection, tables.get("pool", {}), "pool")
    return Scenario(
        name=name,
        pool=pool,
        run=parse_settings(RunSection, tables.get("run", {}), "run"),
        fleet=parse_settings(
            FLEET_SETTINGS[KINDS[pool.kind].hardware or pool.kind], tables.get("fleet", {}), "fleet"
        ),
        gateway=parse_settings(GatewaySettings, tables.get("gateway", {}), "gateway"),
        control_changes=tables.get("control", {}),
    )


def _check_layout(tables: dict[str, Any]) -> None:
    """Refuse an unknown table, and a known key outside its own table."""
    for name, table in tables.items():
        if name not in _TABLES:
            _check_place(name, None)
            known = ", ".join(f"[{known}]" for known in _TABLES)
            raise InvalidInputError(
                f"{name} is not a known table ({known}){_suggestion(name, _TABLES)}", field=name
            )
        if not isinstance(table, dict):
            raise InvalidInputError(f"{name} must be one table, under the line [{name}]", field=name)
        for key in table:
            _check_place(key, name)


def _check_place(key: str, table: str | None) -> None:
    homes = [name for name, keys in _TABLES.items() if key in keys]
    if homes and table not in homes:
        field = f"{table}.{key}" if table else key
        raise InvalidInputError(
            f"{field} is not a known key; did you mean {key} under [{homes[0]}]?", field=field
        )


def _suggestion(typed: str, known: Iterable[str]) -> str:
    similar = difflib.get_close_matches(typed.lower(), list(known), n=1)
    return f"; did you mean {similar[0]}?" if similar else ""


def _with_flag(section: Model, key: str, value: int | None) -> Model:
    if value is None:
        return section
    try:
        return parse_settings(type(section), section.model_dump() | {key: value}, "")
    except InvalidInputError as error:
        cause = str(error).removeprefix(f"{key}: ")
        raise InvalidInputError(f"--{key} {value}: {cause}", field=f"--{key}") from None
